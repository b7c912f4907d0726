export type RefusalReason =
  | "denied"
  | "bad-name"
  | "not-found"
  | "invalid-structure"
  | "no-supported-track"
  | "limit"
  | "failed";

export interface RefusalDetails {
  /** What a handler gave the client with its rejection. */
  readonly info?: unknown;
  readonly redirectUrl?: string;
}

/** The server will not do what a client asked. The message goes to that client, so it holds no path or secret. */
export class Refusal extends Error {
  override readonly name = "Refusal";

  constructor(readonly reason: RefusalReason, message: string, readonly details: RefusalDetails = {}) {
    super(message);
  }
}
