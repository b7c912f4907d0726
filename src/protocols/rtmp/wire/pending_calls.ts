import { isAmfObject } from "../../../base/amf/values.ts";
import type { Command } from "./command.ts";

const MAX_PENDING_CALLS = 1000;
const CALL_TIMEOUT_MS = 30_000;

/** The other side answered with an error status. */
export class StatusError extends Error {
  override readonly name = "StatusError";
  /** Such as `NetConnection.Connect.Rejected`. */
  readonly code: string;
  /** The whole status object. A handler's rejection is in its `application` member. */
  readonly info: Readonly<Record<string, unknown>>;

  constructor(status: unknown) {
    const info = isAmfObject(status) ? status : {};
    const code = typeof info.code === "string" ? info.code : "NetConnection.Call.Failed";
    super(typeof info.description === "string" && info.description !== "" ? `${code}: ${info.description}` : code);
    this.code = code;
    this.info = info;
  }
}

interface Waiting extends PromiseWithResolvers<unknown> {
  readonly timer: ReturnType<typeof setTimeout>;
}

/** The calls that one end of a connection has made, and that the other has not answered. */
export class PendingCalls {
  readonly #waiting = new Map<number, Waiting>();
  #lastId = 0;
  #closedBy: Error | undefined;

  /** `send` is given the call's transaction id. */
  async call(send: (transactionId: number) => void, timeoutMs: number = CALL_TIMEOUT_MS): Promise<unknown> {
    if (this.#closedBy !== undefined) throw this.#closedBy;
    if (this.#waiting.size >= MAX_PENDING_CALLS) {
      throw new Error(`${MAX_PENDING_CALLS} calls are unanswered, which is the limit`);
    }
    const id = ++this.#lastId;
    send(id);
    const timer = setTimeout(
      () => this.#take(id)?.reject(new Error(`There was no answer within ${timeoutMs / 1000} s`)),
      timeoutMs,
    );
    const waiting = { ...Promise.withResolvers(), timer };
    this.#waiting.set(id, waiting);
    return await waiting.promise;
  }

  /** An id for a command whose answer we ignore, but which servers expect to have one. */
  spareId(): number {
    return ++this.#lastId;
  }

  /** Settles the call that a command answers. Returns false if the command is not an answer. */
  settle({ name, transactionId, args }: Command): boolean {
    if (name === "_result") this.#take(transactionId)?.resolve(args[0]);
    else if (name === "_error") this.#take(transactionId)?.reject(new StatusError(args[0]));
    else return false;
    return true;
  }

  close(error: Error): void {
    this.#closedBy ??= error;
    for (const id of this.#waiting.keys()) this.#take(id)?.reject(error);
  }

  #take(id: number): Waiting | undefined {
    const waiting = this.#waiting.get(id);
    clearTimeout(waiting?.timer);
    this.#waiting.delete(id);
    return waiting;
  }
}
