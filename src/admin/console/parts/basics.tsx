import type { ComponentChildren, Ref, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { formatDuration, NOTHING } from "../format.ts";
import { ageMs } from "../live.ts";

export type Tone = "good" | "warning" | "error" | "quiet" | "accent";

interface Parent {
  readonly children?: ComponentChildren;
}

export function Badge({ tone, title, children }: Parent & { tone: Tone; title?: string }): VNode {
  return <span class={`badge ${tone}`} title={title}>{children}</span>;
}

interface CardProps extends Parent {
  readonly title: string;
  readonly tools?: ComponentChildren;
  readonly cardRef?: Ref<HTMLElement>;
}

export function Card({ title, tools, cardRef, children }: CardProps): VNode {
  return (
    <section ref={cardRef} class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <div class="tools">{tools}</div>
      </header>
      {children}
    </section>
  );
}

export function Heading({ title, detail, children }: Parent & Record<"title" | "detail", ComponentChildren>): VNode {
  return (
    <header class="heading">
      <div>
        <h1>{title}</h1>
        <p>{detail}</p>
      </div>
      <div class="tools">{children}</div>
    </header>
  );
}

export function Empty({ title, children }: Parent & { title: string }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Notice({ tone, title, children }: Parent & { tone: Tone; title: string }): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === "error" ? "alert" : "status"}>
      <strong>{title}</strong>
      {children && <div>{children}</div>}
    </div>
  );
}

export function Facts({ facts }: { facts: Readonly<Record<string, ComponentChildren>> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value ?? NOTHING}</dd>
        </div>
      ))}
    </dl>
  );
}

/** Shows untrusted text, so that it can neither stretch the page nor reverse the direction of the text around it. */
export function Name({ children }: { children: string }): VNode {
  return <bdi class="name" title={children}>{children}</bdi>;
}

export function Age({ since }: { since: string | null }): VNode {
  if (since === null) return <span>{NOTHING}</span>;
  return <time dateTime={since} title={new Date(since).toLocaleString()}>{formatDuration(ageMs(since))}</time>;
}

export function Dialog({ label, onClose, children }: Parent & { label: string; onClose(): void }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const element = dialog.current!;
    element.showModal();
    // Closing gives the focus back to the button that opened it, which merely removing it would not.
    return () => element.close();
  }, []);
  return <dialog ref={dialog} aria-label={label} onClose={onClose}>{children}</dialog>;
}
