import * as v from "valibot";
import { ProtocolError } from "../../base/protocol_error.ts";
import { type Frame, FrameReader, FrameWriter } from "./frames.ts";

type Table = Readonly<Record<string, v.GenericSchema>>;

/** What a handler returns, or resolves to, answers the message if it was a request. */
export type Handlers<T extends Table> = {
  readonly [Op in keyof T]: (params: v.InferOutput<T[Op]>, values: unknown[]) => unknown;
};

export interface ChannelOptions<In extends Table> {
  readonly incoming: In;
  handle(op: keyof In & string, params: unknown, values: unknown[]): unknown;
  write(bytes: Uint8Array): void;
  /** Called when a message that needs no answer has failed, or when an answer could not be encoded. */
  onError(error: unknown, op: string, params: unknown): void;
  /** What `requestNow` needs. */
  readonly blocking?: {
    /** Blocks until bytes have come. */
    read(): Uint8Array;
    /** Whether a message is handled even while `requestNow` waits. Other messages are handled afterwards, in order. */
    isUrgent(op: string): boolean;
  };
}

/** A request failed on the other side. If an error status caused that, `code` and `info` come from the status. */
export class RequestError extends Error {
  constructor(message: string, readonly code?: unknown, readonly info?: unknown) {
    super(message);
  }
}

const RESULT = "=";
const FAILURE = "!";
/**
 * Output is also flushed at this size, because a handler that never yields would never reach the flushing microtask.
 */
const FLUSH_BYTES = 64 * 1024;
const MAX_REQUESTS_IN_PROGRESS = 50_000;

/** One end of the bridge: messages, and requests with answers. It trusts nothing that it receives. */
export class Channel<In extends Table, Out extends Table> {
  readonly #options: ChannelOptions<In>;
  readonly #reader = new FrameReader();
  readonly #writer = new FrameWriter();
  readonly #waiting = new Map<number, PromiseWithResolvers<unknown>>();
  /**
   * Messages that arrived during a blocking request. The heartbeat waits here too, which limits how long this can grow.
   */
  readonly #deferred: Frame[] = [];
  #lastId = 0;
  #inProgress = 0;
  #isFlushQueued = false;
  #closedBy: Error | undefined;

  constructor(options: ChannelOptions<In>) {
    this.#options = options;
  }

  get unanswered(): number {
    return this.#waiting.size;
  }

  /** Throws if the values cannot be encoded. */
  tell<Op extends keyof Out>(op: Op, params: v.InferOutput<Out[Op]>, values: readonly unknown[] = []): void {
    this.#send([op, 0, params], values);
  }

  request<Op extends keyof Out>(
    op: Op,
    params: v.InferOutput<Out[Op]>,
    values: readonly unknown[] = [],
  ): Promise<unknown> {
    const answer = Promise.withResolvers<unknown>();
    try {
      if (this.#closedBy !== undefined) throw this.#closedBy;
      if (this.#waiting.size >= MAX_REQUESTS_IN_PROGRESS) {
        throw new RangeError(`${MAX_REQUESTS_IN_PROGRESS} requests are unanswered, which is the limit`);
      }
      this.#send([op, ++this.#lastId, params], values);
      this.#waiting.set(this.#lastId, answer);
    } catch (error) {
      answer.reject(error);
    }
    return answer.promise;
  }

  /** Blocks the thread until the answer has come. Throws a `RequestError` if that is a failure. */
  requestNow<Op extends keyof Out>(op: Op, params: v.InferOutput<Out[Op]>, values: readonly unknown[] = []): unknown {
    const { blocking } = this.#options;
    if (blocking === undefined) throw new TypeError("This end of the bridge cannot block");
    const wantedId = ++this.#lastId;
    this.#send([op, wantedId, params], values);
    this.#flush();
    for (;; this.push(blocking.read())) {
      for (let frame; (frame = this.#reader.next());) {
        const [op, id] = headOf(frame);
        if (id === wantedId && op === RESULT) return frame.values[0];
        if (id === wantedId && op === FAILURE) throw failureOf(frame);
        if (blocking.isUrgent(op)) this.#take(frame);
        else this.#deferred.push(frame);
      }
    }
  }

  /** Takes ownership of `bytes`, so the caller must not reuse them. */
  push(bytes: Uint8Array): void {
    this.#reader.push(bytes);
  }

  /** Handles one message, and returns whether there was one. Throws if the other side has broken the protocol. */
  step(): boolean {
    const frame = this.#closedBy === undefined ? this.#deferred.shift() ?? this.#reader.next() : undefined;
    if (frame !== undefined) this.#take(frame);
    return frame !== undefined;
  }

  close(error: Error): void {
    this.#closedBy ??= error;
    for (const answer of this.#waiting.values()) answer.reject(error);
    this.#waiting.clear();
  }

  #take(frame: Frame): void {
    const [op, id, params] = headOf(frame);
    if (op === RESULT || op === FAILURE) {
      if (op === RESULT) this.#waiting.get(id)?.resolve(frame.values[0]);
      else this.#waiting.get(id)?.reject(failureOf(frame));
      this.#waiting.delete(id);
    } else if (Object.hasOwn(this.#options.incoming, op) && v.is(this.#options.incoming[op], params)) {
      this.#handle(op, id, params, frame.values);
    } else throw new ProtocolError("A message is unknown, or has the wrong parameters");
  }

  #handle(op: string, id: number, params: unknown, values: unknown[]): void {
    const fail = (error: unknown) => {
      if (id === 0) return this.#options.onError(error, op, params);
      const { message, code, info } = error instanceof Error
        ? error as Error & Partial<RequestError>
        : new RequestError(String(error));
      try {
        this.#send([FAILURE, id], [message, code, info]);
      } catch {
        this.#send([FAILURE, id], []);
      }
    };
    const succeed = (result: unknown) => {
      try {
        if (id !== 0) this.#send([RESULT, id], result === undefined ? [] : [result]);
      } catch (error) {
        this.#options.onError(error, op, params);
        fail(error);
      }
    };
    try {
      if (this.#inProgress >= MAX_REQUESTS_IN_PROGRESS) {
        throw new RangeError(`${MAX_REQUESTS_IN_PROGRESS} requests are in progress, which is the limit`);
      }
      const result = this.#options.handle(op, params, values);
      if (!(result instanceof Promise)) return succeed(result);
      this.#inProgress++;
      result.then(succeed, fail).then(() => this.#inProgress--);
    } catch (error) {
      fail(error);
    }
  }

  #send(head: unknown, values: readonly unknown[]): void {
    if (this.#closedBy !== undefined) return;
    this.#writer.add(head, values);
    if (this.#writer.sizeBytes >= FLUSH_BYTES) return this.#flush();
    if (this.#isFlushQueued) return;
    this.#isFlushQueued = true;
    queueMicrotask(() => {
      this.#isFlushQueued = false;
      this.#flush();
    });
  }

  #flush(): void {
    if (this.#writer.sizeBytes > 0) this.#options.write(this.#writer.take());
  }
}

function headOf({ head }: Frame): [op: string, id: number, params: unknown] {
  const [op, id, params]: unknown[] = Array.isArray(head) ? head : [];
  if (typeof op !== "string" || typeof id !== "number") throw new ProtocolError("A message has no name");
  return [op, id, params];
}

function failureOf({ values: [message, code, info] }: Frame): RequestError {
  return new RequestError(typeof message === "string" ? message : "It failed", code, info);
}

/** Calls the handler of a message whose parameters a channel has checked. */
export function dispatch<T extends Table>(
  handlers: Partial<Handlers<T>>,
  op: keyof T,
  params: unknown,
  values: unknown[],
): unknown {
  return handlers[op]?.(params as v.InferOutput<T[keyof T]>, values);
}
