import type { ObjectEncoding } from "../../../base/amf/amf0_encoder.ts";
import type { Router } from "../../../core/clients/router.ts";
import type { ClientSession } from "../../../core/clients/session.ts";
import { nameOf } from "../../../core/playback/playlist.ts";
import { quote } from "../../../log/log.ts";
import type { Inbound } from "../../../net/link_memory.ts";
import { type Command, commandMessage, notice, statusObject } from "../wire/command.ts";
import { StatusError } from "../wire/pending_calls.ts";
import { checkBandwidth } from "./bandwidth_check.ts";
import type { EdgeRequests } from "./edge_requests.ts";
import type { StreamContext } from "./net_stream.ts";
import { nameArgument } from "./play_arguments.ts";

const MAX_CALLS_IN_PROGRESS = 1000;
/** A handler's process has a memory limit, which one client's arguments should not be able to reach. */
const MAX_CALL_BYTES = 2 * 1024 * 1024;

/** In FMS these are a script's to define. Encoders and players expect the answers, so they are built in. */
const CUSTOMARY_NOTICES: ReadonlyMap<string, readonly [method: string, code: string]> = new Map([
  ["FCPublish", ["onFCPublish", "NetStream.Publish.Start"]],
  ["FCUnpublish", ["onFCUnpublish", "NetStream.Unpublish.Success"]],
  ["FCSubscribe", ["onFCSubscribe", "NetStream.Play.Start"]],
  ["FCUnsubscribe", ["onFCUnsubscribe", "NetStream.Play.Stop"]],
]);
/** `releaseStream` frees nothing: it comes before any gate, and a silent publisher is replaced without it. */
const ACKNOWLEDGED = new Set(["releaseStream", "_checkbw"]);

/** Smaller calls are left out of the memory budget, so that a slow handler does not make its clients look stalled. */
const LARGE_CALL_BYTES = 4096;

/** Answers the methods that a client calls: with its handler's, or else with the built-in ones. */
export class Calls implements Inbound {
  heldBytes = 0;
  readonly #session: ClientSession;
  readonly #context: StreamContext;
  readonly #encoding: ObjectEncoding;
  readonly #edge: EdgeRequests | undefined;
  readonly #serverMethods: Router["methods"];
  #inProgress = 0;
  /** When each large call in progress began, oldest first. */
  readonly #large = new Map<Command, number>();
  readonly #second = { startMs: 0, calls: 0 };

  /** `edge` is for a client that came by one. */
  constructor(
    session: ClientSession,
    context: StreamContext,
    encoding: ObjectEncoding,
    edge: EdgeRequests | undefined,
    serverMethods: Router["methods"],
  ) {
    this.#serverMethods = serverMethods;
    this.#edge = edge;
    this.#session = session;
    this.#context = context;
    this.#encoding = encoding;
  }

  waitedMs(nowMs: number): number {
    return this.#large.size === 0 ? 0 : nowMs - this.#large.values().next().value!;
  }

  async answer(command: Command, sizeBytes: number): Promise<void> {
    const { name, args, transactionId } = command;
    if (this.#inProgress >= MAX_CALLS_IN_PROGRESS) {
      return this.#fail(command, `${MAX_CALLS_IN_PROGRESS} calls are in progress, which is the limit.`);
    }
    const { callsPerSecond } = this.#session.client.instance.application.settings;
    if (this.#countCall() > callsPerSecond) {
      this.#context.complain(`made more than ${callsPerSecond} calls in a second, which is MaxCallRate`);
      return this.#fail(command, `A client may make at most ${callsPerSecond} calls a second.`);
    }
    if (sizeBytes > MAX_CALL_BYTES) return this.#fail(command, `A call may have at most ${MAX_CALL_BYTES} bytes.`);
    this.#inProgress++;
    if (sizeBytes >= LARGE_CALL_BYTES) {
      this.#large.set(command, performance.now());
      this.heldBytes += sizeBytes;
    }
    try {
      if (this.#edge?.answers(name)) {
        return this.#succeed(command, await this.#edge.answer(name, args));
      }
      const serverMethod = this.#serverMethods?.get(name);
      if (serverMethod !== undefined) return this.#succeed(command, await serverMethod(this.#session, args));
      const calling = this.#session.call(name, args, transactionId !== 0);
      const outcome = calling && await calling;
      if (outcome === undefined) await this.#builtIn(command);
      else this.#succeed(command, outcome.value, this.#encoding);
    } catch (error) {
      const relayed = this.#session.isRemote && error instanceof StatusError ? error.info.description : undefined;
      // The cause is in the instance's log; it may hold things that are not the client's to see.
      this.#fail(command, typeof relayed === "string" ? relayed : `Failed to execute method (${name}).`);
    } finally {
      this.#inProgress--;
      if (this.#large.delete(command)) this.heldBytes -= sizeBytes;
    }
  }

  /** FLVPlayback says with its first connect argument whether it wants a measurement, and waits for `onBWDone` either way. */
  greet([wantsMeasurement]: readonly unknown[]): void {
    if (this.#session.isScripted || this.#session.isRemote || typeof wantsMeasurement !== "boolean") return;
    if (wantsMeasurement) checkBandwidth(this.#session.client);
    else this.#context.send(commandMessage(0, notice("onBWDone")));
  }

  /** Gives how many there have been in the present second. */
  #countCall(): number {
    const nowMs = performance.now();
    if (nowMs - this.#second.startMs >= 1000) Object.assign(this.#second, { startMs: nowMs, calls: 0 });
    return ++this.#second.calls;
  }

  async #builtIn(command: Command): Promise<void> {
    const streamName = nameArgument(command.args[0]);
    const customary = CUSTOMARY_NOTICES.get(command.name);
    if (customary !== undefined) {
      const [method, code] = customary;
      this.#context.send(commandMessage(0, notice(method, statusObject("status", code, nameOf({ name: streamName })))));
    } else if (command.name === "checkBandwidth") checkBandwidth(this.#session.client);
    else if (command.name === "getStreamLength") {
      return this.#succeed(command, await this.#session.streamLength(streamName));
    } else if (!ACKNOWLEDGED.has(command.name)) {
      this.#context.complain(`called the method ${quote(command.name)}, which does not exist`);
      return this.#fail(command, `Method not found (${command.name}).`);
    }
    this.#succeed(command, undefined);
  }

  #succeed({ transactionId }: Command, value: unknown, encoding: ObjectEncoding = 0): void {
    if (transactionId !== 0) {
      this.#context.send(commandMessage(0, { ...notice("_result", value), transactionId }, encoding));
    }
  }

  #fail({ transactionId }: Command, description: string): void {
    const info = statusObject("error", "NetConnection.Call.Failed", description);
    if (transactionId !== 0) this.#context.send(commandMessage(0, { ...notice("_error", info), transactionId }));
  }
}
