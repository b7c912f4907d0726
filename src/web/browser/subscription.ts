import { decodeAmf0 } from "../../base/amf/amf0_decoder.ts";
import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import type { SharedObjectEvent, SharedObjectMessage } from "../../core/shared/message.ts";
import { findMethod } from "../../protocols/rtmp/client/methods.ts";
import { StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";
import type { SharedObject, SharedObjectOptions, Status } from "./afterglow.d.ts";
import { runPageCode } from "./page_code.ts";

export interface SubscriptionOwner {
  send(message: SharedObjectMessage): void;
  report(status: Status): void;
  closed(): void;
}

/** `undefined` stands for a removal. */
type Values = Map<string, unknown>;

const MAX_UNANSWERED_UPDATES = 10_000;
const NO_WRITE_ACCESS = "SharedObject.NoWriteAccess";

/**
 * A page's copy of a shared object: the server's values, overlaid with the page's own unanswered changes. Those changes
 * win over whatever arrives meanwhile, as they will at the server.
 */
export class Subscription implements SharedObject {
  readonly #options: SharedObjectOptions;
  readonly #owner: SubscriptionOwner;
  readonly #confirmed = new Map<string, unknown>();
  readonly #listeners: ((key: string, value: unknown) => void)[] = [];
  readonly #ready = Promise.withResolvers<void>();
  /** The updates that were sent, oldest first, which is the order in which they are answered. */
  readonly #unanswered: Values[] = [];
  #queue: Values = new Map();
  #version = 0;
  #state: "opening" | "open" | "reopening" | "over" = "opening";

  constructor(readonly name: string, options: SharedObjectOptions, owner: SubscriptionOwner) {
    this.#options = options;
    this.#owner = owner;
    this.#send([{ kind: "use" }]);
  }

  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  get(key: string): unknown {
    return copyOf(this.#valueOf(key));
  }

  set(key: string, value: unknown): void {
    if (this.#state === "over") return;
    if (this.#unanswered.length >= MAX_UNANSWERED_UPDATES) {
      throw new RangeError(`${MAX_UNANSWERED_UPDATES} updates are unanswered, which is the limit`);
    }
    this.#queue.set(key, copyOf(value));
    if (this.#queue.size === 1) queueMicrotask(() => this.flush());
  }

  delete(key: string): void {
    this.set(key, undefined);
  }

  keys(): string[] {
    const known = [this.#confirmed, ...this.#unanswered, this.#queue].flatMap((values) => [...values.keys()]);
    return [...new Set(known)].filter((key) => this.#valueOf(key) !== undefined);
  }

  onChange(listener: (key: string, value: unknown) => void): void {
    this.#listeners.push(listener);
  }

  send(method: string, ...args: unknown[]): void {
    this.flush();
    this.#send([{ kind: "send", method, args }]);
  }

  close(): void {
    this.flush();
    this.#send([{ kind: "release" }]);
    this.end(new Error("The shared object is closed"));
  }

  flush(): void {
    const changes = this.#queue;
    if (changes.size === 0) return;
    this.#queue = new Map();
    this.#send(
      [...changes].map(([key, value]) =>
        value === undefined ? { kind: "request-remove", key } : { kind: "request-change", key, value }
      ),
    );
    this.#unanswered.push(changes);
  }

  end(reason: Error): void {
    if (this.#state === "over") return;
    this.#state = "over";
    this.#ready.reject(reason);
    this.#owner.closed();
  }

  receive(update: SharedObjectMessage): void {
    const { events } = update;
    const refusal = events.find((event) => event.kind === "status");
    if (refusal !== undefined && refusal.code !== NO_WRITE_ACCESS) {
      return this.end(new StatusError(this.#report(refusal)));
    }
    const isWhole = events.some(({ kind }) => kind === "use-success");
    // Ignore a late update that was meant for an earlier subscription of this name.
    if (this.#state === "opening" && !isWhole) return;
    const before: Values = new Map();
    this.#note(before, isWhole ? this.#confirmed.keys() : []);
    this.#note(before, events.flatMap((event) => "key" in event ? event.key : []));
    if (refusal === undefined) this.#apply(update, before);
    // A refusal does not say which update it refuses.
    else this.#startOver(before);
    if (isWhole) this.#state = "open";
    this.#ready.resolve();

    for (const [key] of [...before].filter(([key, value]) => !Object.is(value, this.#valueOf(key)))) {
      for (const listener of this.#listeners) runPageCode(() => listener(key, this.get(key)));
    }
    for (const event of events) {
      if (event.kind === "send") runPageCode(() => findMethod(this.#options.methods, event.method)?.(event.args));
    }
    if (refusal !== undefined) this.#report(refusal);
  }

  #apply(update: SharedObjectMessage, before: Values): void {
    const answered = this.#state === "open" && this.#isAnswer(update) ? this.#unanswered.shift() : undefined;
    this.#version = update.version;
    for (const event of update.events) {
      if (event.kind === "clear") this.#confirmed.clear();
      else if (event.kind === "change") this.#confirmed.set(event.key, event.value);
      else if (event.kind === "remove") this.#confirmed.delete(event.key);
      else if (event.kind === "success") {
        if (answered?.get(event.key) === undefined) this.#startOver(before);
        else this.#confirmed.set(event.key, answered.get(event.key));
      }
    }
  }

  /** Subscribes again when answers can no longer be matched to updates. The server then sends every value afresh. */
  #startOver(before: Values): void {
    if (this.#state !== "open") return;
    this.#state = "reopening";
    for (const changes of this.#unanswered) this.#note(before, changes.keys());
    this.#unanswered.length = 0;
    this.#send([{ kind: "use" }]);
  }

  /** The protocol does not mark answers. But another client's change always has a new version, and never `success`. */
  #isAnswer({ version, events }: SharedObjectMessage): boolean {
    const oldest = [...this.#unanswered[0] ?? []];
    const hasItsKeys = events.length === oldest.length &&
      events.every((event, at) => "key" in event && event.key === oldest[at][0]);
    return hasItsKeys && (version === this.#version ||
      events.some(({ kind }, at) => kind === "success" || (kind === "remove" && oldest[at][1] === undefined)));
  }

  #valueOf(key: string): unknown {
    const newest = this.#queue.has(key) ? this.#queue : this.#unanswered.findLast((changes) => changes.has(key));
    return (newest ?? this.#confirmed).get(key);
  }

  /** Remembers the values that the page saw before an update, so that it is told only about real differences. */
  #note(before: Values, keys: Iterable<string>): void {
    for (const key of keys) if (!before.has(key)) before.set(key, this.#valueOf(key));
  }

  #report({ code }: { readonly code: string }): Status {
    const status = { level: "error", code, name: this.name } as const;
    this.#owner.report(status);
    return status;
  }

  /** Version 0 makes the last write win, as it does among handlers. */
  #send(events: SharedObjectEvent[]): void {
    if (this.#state === "over") return;
    this.#owner.send({ name: this.name, version: 0, isPersistent: this.#options.persistent ?? false, events });
  }
}

/** A copy of a value as other clients will decode it. Throws for a value that cannot be sent. */
function copyOf(value: unknown): unknown {
  return decodeAmf0(encodeAmf0([value]))[0];
}
