/// <reference lib="dom" />
/** The types of `/afterglow.js`, with which a web page reaches an application. */

/**
 * Connects to `application[/instance][?query]` on the server that this module came from, or to a whole `ws:`, `wss:`,
 * `http:` or `https:` URL. It rejects with a `StatusError` if the server refuses or cannot be reached.
 *
 * ```js
 * const connection = await connect("HelloWorld");
 * console.log(await connection.call("serverHelloMsg", "World"));
 * ```
 */
export function connect(url: string | URL, options?: ConnectOptions): Promise<Connection>;

/** Functions that the server may call, by name. They may be async. */
export type Methods = Readonly<Record<string, (...args: never[]) => unknown>>;

export interface ConnectOptions {
  /** Passed to the application's `onConnect`, after the client. */
  readonly args?: readonly unknown[];
  /** What the server may call. They are given here so that a call made at once is not missed. */
  readonly methods?: Methods;
  /** Called with each status of the connection and of its shared objects. */
  readonly onStatus?: (status: Status) => void;
  /** Gives up connecting, or closes the connection. */
  readonly signal?: AbortSignal;
}

export interface Connection extends AsyncDisposable {
  /** Calls a method and resolves to its result. It rejects if the server answers with an error, or not within 30 s. */
  call(method: string, ...args: unknown[]): Promise<unknown>;
  /** Calls a method, and wants no answer. */
  send(method: string, ...args: unknown[]): void;
  /** Subscribes, and resolves once the values have arrived. A name can be open only once at a time. */
  sharedObject(name: string, options?: SharedObjectOptions): Promise<SharedObject>;
  /**
   * Publishes a camera, a microphone or a screen by WebRTC, and resolves once media flows. The name may have a query, such
   * as `?key=`. It rejects with a `StatusError` if the server refuses.
   */
  publish(name: string, media: MediaStream, options?: PublishOptions): Promise<MediaSession>;
  /**
   * Plays a live stream or a file in a `<video>` or `<audio>` element by WebRTC. It waits for a live stream that has not
   * started, and is closed when the file ends or the publisher leaves.
   */
  play(name: string, element: HTMLMediaElement): Promise<MediaSession>;
  /** Ends the connection, after sending what is queued. */
  close(): Promise<void>;
  /** Resolves when the connection has ended, from either side. */
  readonly closed: Promise<void>;
}

export interface PublishOptions {
  /** Records the stream under its name, over an earlier recording or after it. */
  readonly record?: boolean | "append";
}

/** One stream that is being published or played. */
export interface MediaSession {
  /** For statistics, and for changing a track or its bit rate. */
  readonly peer: RTCPeerConnection;
  close(): void;
  /** Resolves when it has ended, from either side. */
  readonly closed: Promise<void>;
}

export interface SharedObjectOptions {
  /** If the object exists already, this must match it. */
  readonly persistent?: boolean;
  /** What a `send` to the object may call. */
  readonly methods?: Methods;
}

/** Values that an instance and its subscribed clients all have a copy of. */
export interface SharedObject {
  readonly name: string;
  /** A copy of a value, or `undefined`. */
  get(key: string): unknown;
  /**
   * The change is visible here at once. Changes made without an `await` between them reach the others as one update.
   */
  set(key: string, value: unknown): void;
  delete(key: string): void;
  /** The keys that have a value. */
  keys(): string[];
  /**
   * Listens for others' changes, and for the undoing of a refused one of ours. `value` is `undefined` for a removal.
   */
  onChange(listener: (key: string, value: unknown) => void): void;
  /** Calls a method on every subscriber, this one too. */
  send(method: string, ...args: unknown[]): void;
  /** Unsubscribes. */
  close(): void;
}

export interface Status {
  readonly level: "status" | "warning" | "error";
  /** Such as `NetConnection.Connect.Closed`. */
  readonly code: string;
  readonly description?: string;
  /** What the application gave with its refusal. */
  readonly application?: unknown;
  readonly [member: string]: unknown;
}

/** The server has answered with an error status. */
export class StatusError extends Error {
  private constructor();
  /** Such as `NetConnection.Connect.Rejected`. */
  readonly code: string;
  readonly info: Status;
}
