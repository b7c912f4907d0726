import type { ObjectEncoding } from "../../../base/amf/amf0_encoder.ts";
import { EncodedOnce } from "../../../base/encoded_once.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { Refusal } from "../../../base/refusal.ts";
import type { Client } from "../../../core/clients/client.ts";
import type { Notice, Peer, RpcChannel } from "../../../core/clients/peer.ts";
import type { Router } from "../../../core/clients/router.ts";
import type { ClientSession } from "../../../core/clients/session.ts";
import type { Traffic } from "../../../core/events/counts.ts";
import { load } from "../../../core/live/load.ts";
import { Drops } from "../../../core/playback/drops.ts";
import type { SharedObjectUpdate } from "../../../core/shared/shared_object.ts";
import { getLog, quote, stackOf } from "../../../log/log.ts";
import { Capabilities } from "../../../media/flv/capabilities.ts";
import { Link, type Socket } from "../../../net/link.ts";
import type { Outbox } from "../../../net/outbox.ts";
import type { SocketInfo, SocketSession } from "../../../net/socket_session.ts";
import { DEFAULT_CHUNK_LIMITS } from "../wire/chunk_reader.ts";
import { encodeChunks } from "../wire/chunk_writer.ts";
import { type Command, commandMessage, decodeCommand, notice, statusObject } from "../wire/command.ts";
import { peerBandwidthMessage } from "../wire/control.ts";
import { EdgeMethod } from "../wire/edge_protocol.ts";
import { serverHandshake } from "../wire/handshake/server_handshake.ts";
import { CHUNK_BYTES, kindOf } from "../wire/media_messages.ts";
import { type Message, MessageType } from "../wire/message.ts";
import { PendingCalls } from "../wire/pending_calls.ts";
import { DEFAULT_WINDOW_BYTES, MESSAGE_DEADLINE_MS, RtmpProtocol } from "../wire/protocol.ts";
import { decodeSharedObject, sharedObjectMessage } from "../wire/shared_object.ts";
import { Calls } from "./calls.ts";
import { acceptance, farewell, parseConnect, rejection } from "./connect_command.ts";
import { EdgeRequests } from "./edge_requests.ts";
import { KeepAlive } from "./keep_alive.ts";
import { STREAM_COMMANDS, type StreamContext } from "./net_stream.ts";
import { nameArgument } from "./play_arguments.ts";
import { Sequencer } from "./sequencer.ts";
import { SessionInbound } from "./session_inbound.ts";
import { MAX_STREAMS, StreamTable } from "./stream_table.ts";

/** From the socket's opening to the `connect` command. */
export const CONNECT_TIMEOUT_MS = 15_000;
/** Under librtmp's patience of 30 s, so that a viewer can wait for a publisher. */
const PING_AFTER_MS = 10_000;
/** An edge looks after its own viewers, and pings for each would make our work follow their number. */
const EDGE_PING_AFTER_MS = 120_000;
const LIMITS_BEFORE_CONNECT = { messageBytes: 256 * 1024, unfinishedBytes: 1024 * 1024 };
/** Decoded values take several times the memory of their bytes. */
const DECODED_COST_FACTOR = 8;
/** How long a displaced publisher has to act on its status, by closing the stream or using it again. */
const DISPLACED_GRACE_MS = 2000;
const MAX_COMPLAINTS = 10;
const MAX_EARLY_BYTES = 16 * 1024 * 1024;

const serverLog = getLog("server");

/** What has happened on a socket before its session has it. */
export interface Opening {
  readonly openedAtMs?: number;
  readonly isHandshakeDone?: boolean;
}

/** The parts that exist once the client is admitted. */
interface Admitted {
  readonly client: Client;
  readonly session: ClientSession;
  readonly streams: StreamTable;
  readonly calls: Calls;
  readonly objects: Sequencer;
  readonly edge: EdgeRequests | undefined;
}

/** One RTMP connection to the server: it turns the client's messages into calls on the core. */
export class RtmpSession implements SocketSession, Peer, RpcChannel, StreamContext {
  readonly rpc: RpcChannel = this;
  heldBytes = 0;
  heldSinceMs = 0;
  readonly drops: Drops = new Drops();
  sentMessages = 0;
  capabilities: Capabilities = Capabilities.ASSUMED;
  encoding: ObjectEncoding = 0;
  readonly #link: Link;
  readonly #socketInfo: SocketInfo;
  readonly #router: Router;
  readonly #protocol: RtmpProtocol;
  /** Holds what arrives while the client waits at the gate. */
  readonly #gate = new Sequencer(this);
  readonly #outgoing = new PendingCalls();
  readonly #inbound: SessionInbound;
  readonly #keepAlive: KeepAlive;
  #state: "opening" | "waiting" | "admitted" | "over" = "opening";
  #admitted: Admitted | undefined;
  /** Our random block of the handshake, until `connect` has come. */
  #challenge: Uint8Array | undefined;
  #isEdge = false;
  /** What a handler sends before the connect result, which must go out first. */
  #early: Uint8Array[] = [];
  #earlyBytes = 0;
  #complaints = 0;
  #hasBroughtMedia = false;
  #limitRaisedAtMs: number | undefined;
  #usesSharedObjects = false;

  constructor(socket: Socket, socketInfo: SocketInfo, router: Router, { openedAtMs, isHandshakeDone }: Opening = {}) {
    this.#keepAlive = new KeepAlive(openedAtMs ?? performance.now());
    this.#link = new Link(socket);
    this.#socketInfo = socketInfo;
    this.#router = router;
    this.#protocol = new RtmpProtocol(serverHandshake((s1) => this.#challenge = s1), {
      write: (bytes) => this.outbox.write(bytes),
      message: (message) => this.#gate.run(message.payload.length, () => this.#dispatch(message)),
      bufferLength: (streamId, bufferMs) =>
        this.#gate.run(0, () => {
          const stream = this.#admitted?.streams.find(streamId);
          if (stream !== undefined) stream.bufferMs = bufferMs;
        }),
      pingResponse: (value) => this.#keepAlive.answered(value),
      wantsLarge: (type, lengthBytes) => this.#wantsLarge(type, lengthBytes),
    });
    this.#inbound = new SessionInbound(this.#protocol.unfinished, this, () => this.#discardInput());
    this.#link.memory.inbound = this.#inbound;
    this.#protocol.limits = LIMITS_BEFORE_CONNECT;
    if (isHandshakeDone) this.#protocol.skipHandshake();
  }

  get outbox(): Outbox {
    return this.#link.outbox;
  }

  get traffic(): Traffic {
    // A worker is part of this server, so what it sends is ours.
    const delivered = this.#admitted?.client.info.hop?.role === "worker" ? this.#admitted.edge?.delivered : undefined;
    return {
      bytesIn: this.#protocol.receivedBytes,
      bytesOut: Math.max(this.outbox.sentBytes, delivered?.bytesOut ?? 0),
      droppedMessages: this.drops.messages + (delivered?.droppedMessages ?? 0),
      droppedMedia: this.drops.media,
      backlogBytes: this.outbox.backlogBytes,
      messagesIn: this.#protocol.receivedMessages,
      messagesOut: this.sentMessages,
      pingMs: this.#keepAlive.roundTripMs,
      link: this.#admitted?.edge?.delivered.link,
    };
  }

  async run(): Promise<void> {
    await this.#link.read((bytes) => {
      this.#hasBroughtMedia = false;
      this.outbox.together(() => this.#protocol.receive(bytes));
      if (!this.#hasBroughtMedia || this.#admitted === undefined) return;
      this.#link.gatherMs = load.gatherMs(
        this.#admitted.client.instance.application.settings.live.delay,
        this.#link.receivedAtMs,
      );
    });
    if (this.#link.failure === undefined && this.#state !== "over") {
      // What a client sent just before it hung up may still be waiting behind a gate.
      await this.#gate.idle();
      for (const stream of this.#admitted?.streams.all ?? []) await stream.sequencer.idle();
      await this.#admitted?.objects.idle();
    }
    const { failure } = this.#link;
    if (failure !== undefined) {
      const isOurs = failure instanceof TypeError || failure instanceof ReferenceError;
      serverLog[isOurs ? "error" : "warning"](
        `Closed the connection from ${this.#socketInfo.ip}: ${isOurs ? stackOf(failure) : failure.message}`,
      );
    }
    this.#discardInput();
    this.#link.cut();
  }

  check(nowMs: number): void {
    const link = this.#link;
    link.check(nowMs);
    if (this.#state === "opening" && nowMs - this.#keepAlive.openedAtMs > CONNECT_TIMEOUT_MS) {
      const step = this.#protocol.isOpen ? "connect" : "finish the handshake";
      link.cut(new Error(`The peer did not ${step} within ${CONNECT_TIMEOUT_MS / 1000} s`));
    }
    this.#checkUnfinished(nowMs);
    if (this.#state !== "admitted") return;
    const { client, streams } = this.#admitted!;
    const { live: { silenceMs }, clientIdleMs } = client.instance.application.settings;
    if (this.#keepAlive.idleMs(nowMs, this.#protocol.receivedBytes + this.outbox.sentBytes) > clientIdleMs) {
      this.send(farewell("idle"));
      return this.close("disconnect");
    }
    if (this.#isLeftDisplaced(streams, nowMs)) {
      client.instance.application.log.info(
        `Client ${client.id} is disconnected, since another publisher has its stream`,
      );
      return this.close("disconnect");
    }
    const isPublishing = streams.all.some((stream) => stream.isPublishing);
    if (isPublishing && nowMs - link.receivedAtMs > silenceMs) {
      return link.cut(new Error(`The publisher has been silent for ${silenceMs / 1000} s`));
    }
    const quietMs = nowMs - Math.max(link.receivedAtMs, this.#keepAlive.pingedAtMs, isPublishing ? 0 : link.sentAtMs);
    const pingAfterMs = this.#isEdge ? EDGE_PING_AFTER_MS : PING_AFTER_MS;
    if (quietMs < Math.min(pingAfterMs, isPublishing ? silenceMs / 3 : Infinity)) return;
    // librtmp overlooks a refused publish, and gives up only if it then hears nothing.
    if (!isPublishing && streams.all.some((stream) => stream.wasRefused)) return;
    this.send(this.#keepAlive.ping(nowMs));
  }

  ping(): boolean {
    const wasAnswered = !this.#keepAlive.isOwed;
    this.#keepAlive.isOwed = true;
    this.send(this.#keepAlive.ping(performance.now()));
    return wasAnswered;
  }

  send(...messages: Message[]): void {
    if (this.#state === "over") return;
    this.sentMessages += messages.length;
    this.#protocol.send(...messages);
  }

  complain(problem: string): void {
    if (++this.#complaints > MAX_COMPLAINTS) return;
    const client = this.#admitted?.client;
    const more = this.#complaints === MAX_COMPLAINTS ? " (no more of this client's mistakes will be logged)" : "";
    // Not the instance's log: an encoder that is set up wrongly sends its key as the instance's name.
    (client?.instance.application.log ?? serverLog).warning(
      `Client ${client ? `${client.id} ` : ""}at ${this.#socketInfo.ip} ${problem}${more}`,
    );
  }

  fail(error: unknown): void {
    this.#link.cut(error instanceof Error ? error : new Error(String(error)));
  }

  call(method: string, args: readonly unknown[]): Promise<unknown> {
    return this.#outgoing.call((transactionId) =>
      this.#deliver(
        encodeChunks(
          [commandMessage(0, { name: method, transactionId, object: null, args }, this.encoding)],
          CHUNK_BYTES,
        ),
      )
    );
  }

  notify(shared: Notice): void {
    this.#deliver(
      shared.encoded(this.encoding, ({ method, args }) =>
        encodeChunks(
          [commandMessage(0, { name: method, transactionId: 0, object: null, args }, this.encoding)],
          CHUNK_BYTES,
        )),
    );
  }

  receive(update: SharedObjectUpdate): void {
    this.#deliver(
      update.encoded(
        this.encoding,
        (message) => encodeChunks([sharedObjectMessage(message, this.encoding)], CHUNK_BYTES),
      ),
    );
  }

  limitBandwidth(inBytesPerSecond: number | undefined, outBytesPerSecond: number | undefined): void {
    if (this.#isEdge) {
      this.notify(new EncodedOnce({ method: EdgeMethod.limit, args: [inBytesPerSecond, outBytesPerSecond] }));
    }
    if (inBytesPerSecond !== undefined) {
      if (inBytesPerSecond > this.#link.inBytesPerSecond) this.#limitRaisedAtMs = performance.now();
      this.#link.limitReading(inBytesPerSecond);
    }
    if (outBytesPerSecond !== undefined) this.outbox.throttle.bytesPerSecond = outBytesPerSecond;
  }

  close(why: "disconnect" | "shutdown"): void {
    if (this.#state === "opening") return this.#link.cut();
    // A verdict and the order to close can arrive together, and the verdict should be sent first.
    if (this.#state === "waiting" && why === "disconnect") return void this.#gate.idle().then(() => this.close(why));
    if (why === "disconnect") { for (const stream of this.#admitted?.streams.all ?? []) stream.close("stopped"); }
    this.send(farewell(why));
    this.#leave();
    this.#link.end();
  }

  /** Large media is kept only for a client that may publish it. The rest is read past, since it would be ignored anyway. */
  #wantsLarge(type: number, lengthBytes: number): boolean {
    if (this.#state === "over") return false;
    if (type !== MessageType.aggregate && kindOf({ type }) === undefined) return true;
    if (this.#gate.isBusy || this.#admitted?.streams.all.some((stream) => stream.mayPublish)) return true;
    this.complain(`is not publishing, so its media message of ${lengthBytes} bytes is left out`);
    return false;
  }

  /**
   * OBS ignores a status once it is live, and would stream on into nothing. Closing makes it connect again, and then it is
   * told. A connection that has other uses is spared, and so is an edge's, since the edge judges that for its own client.
   */
  #isLeftDisplaced({ all }: StreamTable, nowMs: number): boolean {
    if (this.#isEdge || this.#usesSharedObjects) return false;
    return all.some(({ displacedAtMs = nowMs }) => nowMs - displacedAtMs > DISPLACED_GRACE_MS) &&
      !all.some(({ isInUse }) => isInUse);
  }

  #checkUnfinished(nowMs: number): void {
    const { unfinished } = this.#protocol;
    if (unfinished.waitedMs(nowMs) === 0) return;
    unfinished.dropUnwanted();
    // The time that a message spent under a lower limit of ours is not the peer's fault, so its deadline starts again.
    if (this.#limitRaisedAtMs !== undefined && nowMs - this.#limitRaisedAtMs < MESSAGE_DEADLINE_MS) return;
    const { client, streams } = this.#admitted ?? {};
    // A publisher may pause in the middle of a frame, and a bandwidth limit of ours may be what holds a message up.
    const isPublishing = streams?.all.some((stream) => stream.isPublishing);
    const pauseMs = isPublishing ? client!.instance.application.settings.live.silenceMs : 0;
    const throttledMs = 1000 * unfinished.heldBytes / this.#link.inBytesPerSecond;
    const overdue = this.#protocol.overdue(nowMs, Math.max(MESSAGE_DEADLINE_MS, pauseMs) + throttledMs);
    if (overdue !== undefined) this.#link.cut(overdue);
  }

  /** Leaves, and frees what has been read and not acted on. A gate that has yet to answer keeps this session alive. */
  #discardInput(): void {
    this.#leave();
    this.#gate.clear();
    for (const stream of this.#admitted?.streams.all ?? []) stream.sequencer.clear();
    this.#admitted?.objects.clear();
    this.#protocol.unfinished.dropUnwanted();
  }

  #deliver(bytes: Uint8Array): void {
    this.sentMessages++;
    if (this.#state === "admitted") this.#writeChunked(bytes);
    else if (this.#state === "waiting") {
      this.#early.push(bytes);
      if ((this.#earlyBytes += bytes.length) > MAX_EARLY_BYTES) {
        this.fail(new Error(`More than ${MAX_EARLY_BYTES} bytes wait for a client at the gate`));
      }
    }
  }

  #writeChunked(bytes: Uint8Array): void {
    this.#protocol.setChunkSize(CHUNK_BYTES);
    this.outbox.write(bytes);
  }

  #dispatch(message: Message): void | Promise<void> {
    if (this.#state === "over") return;
    const admitted = this.#admitted;
    const kind = kindOf(message);
    if (kind === undefined) this.#keepAlive.usedAtMs = performance.now();
    else this.#hasBroughtMedia = true;
    if (kind !== undefined) return admitted?.streams.forMedia(message.streamId)?.media(message);
    if (message.type === MessageType.command || message.type === MessageType.commandAmf3) {
      const command = decodeCommand(message);
      if (admitted !== undefined) return this.#command(admitted, command, message);
      if (command.name !== "connect") throw new ProtocolError(`The command ${quote(command.name)} came before connect`);
      return this.#connect(command);
    }
    if (
      admitted !== undefined &&
      (message.type === MessageType.sharedObject || message.type === MessageType.sharedObjectAmf3)
    ) {
      this.#usesSharedObjects = true;
      admitted.objects.run(
        message.payload.length,
        () => admitted.session.sharedObjects.handle(decodeSharedObject(message)),
      );
    }
  }

  async #connect(command: Command): Promise<void> {
    const { app, info, encoding, capabilities, introduction } = parseConnect(command, this.#socketInfo);
    const challenge = this.#challenge;
    this.#challenge = undefined;
    this.#isEdge = introduction !== undefined;
    this.#state = "waiting";
    this.encoding = encoding;
    this.capabilities = capabilities;
    this.#protocol.limits = DEFAULT_CHUNK_LIMITS;
    let session: ClientSession;
    try {
      session = await this.#router.connect({
        app,
        info,
        args: command.args,
        peer: this,
        introduction: introduction && { ...introduction, challenge },
      });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const cause = error.details.note ?? (error.reason === "denied" ? "denied" : error.message);
      if (!error.details.isLoginStep) {
        this.complain(`was refused by ${quote(app.split(/[/?]/).find(Boolean) ?? "")}: ${cause}`);
      }
      this.send(...rejection(command, error, this.#isEdge));
      this.#leave();
      return this.#link.end();
    }
    const { client } = session;
    if (this.#state !== "waiting") return client.leave();
    const { hop } = client.info;
    if (hop?.isProven) this.#socketInfo.onProven?.();
    const edge = hop && new EdgeRequests(session, this.outbox);
    const calls = this.#inbound.calls = new Calls(session, this, encoding, edge, this.#router.methods);
    this.#admitted = {
      client,
      session,
      calls,
      edge,
      streams: new StreamTable(session, this),
      objects: new Sequencer(this),
    };
    this.#state = "admitted";
    this.outbox.together(() => {
      this.#protocol.setWindowSize(DEFAULT_WINDOW_BYTES);
      this.send(peerBandwidthMessage(DEFAULT_WINDOW_BYTES));
      // FFmpeg, publishing by RTMPE, echoes the size, enciphers it in place and then reads it. So it is told no sooner
      // than it must be.
      if (!info.isEncoder || !info.protocol.endsWith("e")) this.#protocol.setChunkSize(CHUNK_BYTES);
      this.send(acceptance(command, encoding, hop && { isProven: hop.isProven, isScripted: session.isScripted }));
      for (const bytes of this.#early.splice(0)) this.#writeChunked(bytes);
      calls.greet(command.args);
    });
  }

  #command({ streams, calls }: Admitted, command: Command, { streamId, payload }: Message): void {
    const { name, transactionId, args } = command;
    if (name.startsWith("play")) this.#protocol.setChunkSize(CHUNK_BYTES);
    if (STREAM_COMMANDS.has(name)) return streams.open(streamId).command(command, payload.length * DECODED_COST_FACTOR);
    if (this.#outgoing.settle(command) || name === "onStatus") return;
    if (name === "connect") return this.complain("sent connect twice");
    if (name === "close") return this.close("disconnect");
    if (name === "deleteStream") return streams.delete(args[0] ?? streamId);
    if (name === "createStream") {
      const id = streams.create();
      const refusal = statusObject(
        "error",
        "NetConnection.Call.Failed",
        `A connection may have at most ${MAX_STREAMS} streams.`,
      );
      return this.send(
        commandMessage(0, { ...id === undefined ? notice("_error", refusal) : notice("_result", id), transactionId }),
      );
    }
    if (name === "FCUnpublish") streams.unpublish(nameArgument(args[0]));
    calls.answer(command, payload.length).catch((error) => this.fail(error));
  }

  #leave(): void {
    if (this.#state === "over") return;
    this.#state = "over";
    this.#early = [];
    this.#outgoing.close(new Error("The client has disconnected"));
    const how = this.#socketInfo.hasSignedOff?.() ? "stopped" : "lost";
    for (const stream of this.#admitted?.streams.all ?? []) stream.close(how);
    this.#admitted?.edge?.close();
    this.#admitted?.client.leave();
  }
}
