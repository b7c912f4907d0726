import type { ComponentChildren, VNode } from "preact";
import { useContext, useState } from "preact/hooks";
import { Connected, refresh } from "../live.ts";
import { Dialog, Notice } from "./basics.tsx";

interface ActionProps {
  readonly label: string;
  /** If set, the action first shows this warning and asks for confirmation. */
  readonly warning?: string | false;
  readonly title?: string;
  /** Why it cannot work just now. The button is then disabled. */
  readonly obstacle?: string | false;
  readonly look?: "primary" | "small";
  /** Fields of a form to fill in first. */
  readonly children?: ComponentChildren;
  run(fields: FormData): Promise<unknown>;
}

/** A button that changes something on the server, and says why if it could not. */
export function Action({ label, warning, title, obstacle, look, children, run }: ActionProps): VNode {
  const [state, setState] = useState<"ready" | "busy" | "done">("ready");
  const [isAsking, setAsking] = useState(false);
  const [failure, setFailure] = useState<string>();
  const isConnected = useContext(Connected);
  const verb = label.replace(/…$/, "");
  const hasQuestion = Boolean(warning || children);
  // The dialog stays open until the action has worked, so that its form keeps what was typed.
  const start = async (fields: FormData) => {
    if (state === "busy") return;
    setState("busy");
    setFailure(undefined);
    const failure = await run(fields).then(() => undefined, (error: Error) => error.message);
    setState(failure === undefined ? "done" : "ready");
    setFailure(failure);
    setAsking(failure !== undefined);
    refresh();
  };
  const submit = (event: SubmitEvent) => {
    event.preventDefault();
    start(new FormData(event.currentTarget as HTMLFormElement));
  };
  // A busy button is only marked as disabled, because one that is disabled in fact loses the focus.
  return (
    <>
      <button
        type="button"
        class={`${look ?? ""} ${state}`}
        title={obstacle || title}
        disabled={Boolean(obstacle) || !isConnected}
        aria-disabled={state === "busy" || undefined}
        onClick={() => {
          if (state === "busy") return;
          setFailure(undefined);
          if (hasQuestion) setAsking(true);
          else start(new FormData());
        }}
      >
        {label}
      </button>
      {isAsking && (
        <Dialog label={verb} onClose={() => setAsking(false)}>
          <form onSubmit={submit}>
            <h2>{verb}</h2>
            {warning && <p>{warning}</p>}
            {children}
            {failure && <Notice tone="error" title="That did not work">{failure}</Notice>}
            <div class="tools">
              <button type="button" onClick={() => setAsking(false)}>{hasQuestion ? "Cancel" : "Close"}</button>
              <button
                type="submit"
                class={warning ? "danger" : "primary"}
                disabled={!isConnected}
                aria-disabled={state === "busy" || undefined}
              >
                {hasQuestion ? verb : "Try again"}
              </button>
            </div>
          </form>
        </Dialog>
      )}
    </>
  );
}
