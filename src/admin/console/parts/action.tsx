import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { refresh } from "../live.ts";
import { Dialog, Notice } from "./basics.tsx";

interface ActionProps {
  readonly label: string;
  /** If set, the action first shows this warning and asks for confirmation. */
  readonly warning?: string | false;
  readonly title?: string;
  readonly look?: "primary" | "small";
  /** Fields of a form to fill in first. */
  readonly children?: ComponentChildren;
  run(fields: FormData): Promise<unknown>;
}

/** A button that changes something on the server, and says why if it could not. */
export function Action({ label, warning, title, look, children, run }: ActionProps): VNode {
  const [state, setState] = useState<"ready" | "asking" | "busy" | "done">("ready");
  const [failure, setFailure] = useState<string>();
  const verb = label.replace(/…$/, "");
  const start = async (fields: FormData) => {
    setState("busy");
    setFailure(undefined);
    try {
      await run(fields);
      setState("done");
    } catch (error) {
      setFailure((error as Error).message);
      setState("asking");
    }
    refresh();
  };
  const submit = (event: SubmitEvent) => {
    event.preventDefault();
    start(new FormData(event.currentTarget as HTMLFormElement));
  };
  return (
    <>
      <button
        type="button"
        class={`${look ?? ""} ${state}`}
        title={title}
        disabled={state === "busy"}
        onClick={() => {
          setFailure(undefined);
          if (warning || children) setState("asking");
          else start(new FormData());
        }}
      >
        {label}
      </button>
      {state === "asking" && (
        <Dialog
          label={verb}
          onClose={() => setState((state) => state === "asking" ? "ready" : state)}
        >
          <form onSubmit={submit}>
            <h2>{verb}</h2>
            {warning && <p>{warning}</p>}
            {children}
            {failure && <Notice tone="error" title="That did not work">{failure}</Notice>}
            <div class="tools">
              <button type="button" onClick={() => setState("ready")}>Cancel</button>
              <button type="submit" class={warning ? "danger" : "primary"}>{verb}</button>
            </div>
          </form>
        </Dialog>
      )}
    </>
  );
}
