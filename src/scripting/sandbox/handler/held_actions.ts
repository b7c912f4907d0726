interface Action {
  run(): void;
  drop?(): void;
  /** It is for a stream that the handler named itself, and not for the one that the client asks to publish. */
  readonly isForOtherStream?: boolean;
}

/** What an `onPublish` gate has asked for. It waits, because the client may yet be refused, or find its name in use. */
export class HeldActions {
  #actions: Action[] = [];
  #outcome: "run" | "drop" | undefined;

  add(action: Action): void {
    if (this.#outcome === undefined) this.#actions.push(action);
    else action[this.#outcome]?.();
  }

  /** The client has got its name (`run`), or will not publish (`drop`). */
  settle(outcome: "run" | "drop"): void {
    this.#outcome ??= outcome;
    for (const action of this.#actions.splice(0)) action[outcome]?.();
  }

  /** A gate that itself refuses knows that nobody will publish, so what it started on other streams is meant to happen. */
  gateRefused(): void {
    for (const action of this.#actions.splice(0)) action[action.isForOtherStream ? "run" : "drop"]?.();
    this.settle("drop");
  }
}
