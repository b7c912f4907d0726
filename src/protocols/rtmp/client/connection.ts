/**
 * Functions that the other side may call, by name. They may be async. Arguments are whatever the other side sent, so
 * their declared types are a claim, not a check.
 */
export type Methods = Readonly<Record<string, (...args: never[]) => unknown>>;

/** Options for connecting to a server. */
export interface ConnectOptions {
  /** Passed to the application's `onConnect`, after the client. */
  readonly args?: readonly unknown[];
  /** What the server may call. They are given here so that a call made at once is not missed. */
  readonly methods?: Methods;
}

/** A connection to an application on an RTMP server. */
export interface Connection extends AsyncDisposable {
  /** Calls a method and resolves to its result. It rejects if the server answers with an error, or not within 30 s. */
  call(method: string, ...args: unknown[]): Promise<unknown>;
  /** Ends the connection. */
  close(): Promise<void>;
  /** Resolves when the connection has ended, from either side. */
  readonly closed: Promise<void>;
}
