import { isAmfObject } from "../../base/amf/values.ts";
import { IncomingCalls, runnerOf } from "../../protocols/rtmp/client/incoming_calls.ts";
import { commandMessage, decodeCommand, notice } from "../../protocols/rtmp/wire/command.ts";
import { type Message, MessageType } from "../../protocols/rtmp/wire/message.ts";
import { PendingCalls, StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";
import { decodeSharedObject, sharedObjectMessage } from "../../protocols/rtmp/wire/shared_object.ts";
import type {
  Connection,
  ConnectOptions,
  MediaSession,
  PublishOptions,
  SharedObject,
  SharedObjectOptions,
  Status,
} from "./afterglow.d.ts";
import { play, publish } from "./media.ts";
import { runPageCode } from "./page_code.ts";
import { RtmpSocket } from "./socket.ts";
import { Subscription } from "./subscription.ts";

/** Longer than a gate may take, so that the page gets the server's refusal and not a timeout. */
const ADMISSION_TIMEOUT_MS = 40_000;
const CONNECT_TRANSACTION = 1;

/** A page's connection to an application. */
export class BrowserConnection implements Connection {
  readonly #options: ConnectOptions;
  readonly #socket: RtmpSocket;
  readonly #outgoing = new PendingCalls();
  readonly #incoming: IncomingCalls;
  readonly #objects = new Map<string, Subscription>();
  readonly #opened = Promise.withResolvers<void>();
  readonly #closed = Promise.withResolvers<void>();
  readonly #abort = () => void this.close();
  #isAdmitted = false;
  #endedBy: StatusError | undefined;

  private constructor(url: URL, options: ConnectOptions) {
    this.#options = options;
    const run = runnerOf(options.methods);
    this.#incoming = new IncomingCalls(
      (name, args) => run(name, args).catch((error) => (reportError(error), Promise.reject(error))),
      (message) => this.#socket.send(message),
    );
    // The instance and the query are sent only in `connect`, not in the URL, so that no key reaches a proxy's log.
    this.#socket = new RtmpSocket(`${url.origin}/${url.pathname.split("/")[1]}/`, {
      opened: this.#opened.resolve,
      message: (message) => this.#dispatch(message),
      ended: (reason) => this.#end(reason),
    });
    options.signal?.addEventListener("abort", this.#abort);
  }

  static async open(url: URL, options: ConnectOptions): Promise<BrowserConnection> {
    const connection = new BrowserConnection(url, options);
    const app = url.pathname.slice(1) + url.search;
    const object = { app, flashVer: navigator.userAgent, tcUrl: `${url.origin}/${app}` };
    try {
      await Promise.race([connection.#opened.promise, connection.closed]);
      await connection.#call("connect", object, options.args ?? [], ADMISSION_TIMEOUT_MS);
      return connection;
    } catch (error) {
      connection.close();
      options.signal?.throwIfAborted();
      if (error instanceof StatusError) connection.#report(error.info as Status);
      throw error;
    }
  }

  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  call(method: string, ...args: unknown[]): Promise<unknown> {
    return this.#call(method, null, args);
  }

  send(method: string, ...args: unknown[]): void {
    this.#socket.send(commandMessage(0, notice(method, ...args)));
  }

  async sharedObject(name: string, options: SharedObjectOptions = {}): Promise<SharedObject> {
    if (this.#endedBy !== undefined) throw this.#endedBy;
    if (this.#objects.has(name)) throw new Error(`The shared object ${name} is open already`);
    const subscription = new Subscription(name, options, {
      send: (message) => this.#socket.send(sharedObjectMessage(message, 0)),
      report: (status) => this.#report(status),
      closed: () => this.#objects.delete(name),
    });
    this.#objects.set(name, subscription);
    await subscription.ready;
    return subscription;
  }

  publish(name: string, media: MediaStream, options: PublishOptions = {}): Promise<MediaSession> {
    return publish(this, name, media, options);
  }

  play(name: string, element: HTMLMediaElement): Promise<MediaSession> {
    return play(this, name, element);
  }

  close(): Promise<void> {
    for (const subscription of this.#objects.values()) subscription.flush();
    this.#socket.end("The page closed the connection.");
    return this.closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #call(name: string, object: unknown, args: readonly unknown[], timeoutMs?: number): Promise<unknown> {
    return this.#outgoing.call(
      (transactionId) => this.#socket.send(commandMessage(0, { name, transactionId, object, args })),
      timeoutMs,
    );
  }

  #dispatch(message: Message): void {
    if (message.type === MessageType.sharedObject) {
      const update = decodeSharedObject(message);
      return this.#objects.get(update.name)?.receive(update);
    }
    if (message.type !== MessageType.command) return;
    const command = decodeCommand(message);
    const { name, transactionId, args: [info] } = command;
    const isVerdict = name === "_result" && transactionId === CONNECT_TRANSACTION;
    this.#isAdmitted ||= isVerdict;
    if ((isVerdict || name === "onStatus") && isAmfObject(info)) this.#report(info as Status);
    if (name === "close") this.#socket.end("The server closed the connection.");
    else if (!this.#outgoing.settle(command) && name !== "onStatus") this.#incoming.answer(command);
  }

  #end(description: string): void {
    const status: Status = this.#isAdmitted
      ? { level: "status", code: "NetConnection.Connect.Closed", description }
      : { level: "error", code: "NetConnection.Connect.Failed", description };
    this.#endedBy = new StatusError(status);
    this.#options.signal?.removeEventListener("abort", this.#abort);
    this.#outgoing.close(this.#endedBy);
    for (const subscription of this.#objects.values()) subscription.end(this.#endedBy);
    if (this.#isAdmitted) this.#report(status);
    this.#closed.resolve();
  }

  #report(status: Status): void {
    runPageCode(() => this.#options.onStatus?.(status));
  }
}
