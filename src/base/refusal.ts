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
  /** The cause in the server's own words, which unlike a script's are fit for a log. */
  readonly note?: string;
  /** It only asks an encoder for the next step of its login. */
  readonly isLoginStep?: boolean;
  /** It tells another node that the room is not this one's. */
  readonly isMisplaced?: boolean;
}

/** The server will not do what a client asked. The message goes to that client, so it holds no path or secret. */
export class Refusal extends Error {
  override readonly name = "Refusal";

  constructor(readonly reason: RefusalReason, message: string, readonly details: RefusalDetails = {}) {
    super(message);
  }
}
