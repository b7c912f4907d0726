export type RefusalReason =
  | "denied"
  | "bad-name"
  | "not-found"
  | "invalid-structure"
  | "no-supported-track"
  | "limit"
  | "failed";

export interface RefusalDetails {
  /** The value that a handler sent to the client when it rejected it. */
  readonly info?: unknown;
  readonly redirectUrl?: string;
  /** The cause, for the log. The message itself may come from a script, and so may contain a secret. */
  readonly note?: string;
  /** The name is good, but another publisher has it. */
  readonly isTaken?: boolean;
  /** Not a real failure: the refusal only asks an encoder for the next step of its login. */
  readonly isLoginStep?: boolean;
  /** Tells another node of the cluster that this node does not own the instance that it asked for. */
  readonly isMisplaced?: boolean;
}

/** The server will not do what a client asked. The message goes to that client, so it holds no path or secret. */
export class Refusal extends Error {
  override readonly name = "Refusal";

  constructor(readonly reason: RefusalReason, message: string, readonly details: RefusalDetails = {}) {
    super(message);
  }
}
