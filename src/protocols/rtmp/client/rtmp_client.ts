import type { ObjectEncoding } from "../../../base/amf/amf0_encoder.ts";
import { type AmfObject, isAmfObject } from "../../../base/amf/values.ts";
import { Capabilities } from "../../../media/flv/capabilities.ts";
import { dial, DIAL_TIMEOUT_MS } from "../../../net/dial.ts";
import { Link } from "../../../net/link.ts";
import type { Outbox } from "../../../net/outbox.ts";
import { commandMessage, decodeCommand, notice } from "../wire/command.ts";
import { UserControl, userControlMessage } from "../wire/control.ts";
import { clientHandshake } from "../wire/handshake/handshake.ts";
import { CHUNK_BYTES, kindOf } from "../wire/media_messages.ts";
import { type Message, MessageType } from "../wire/message.ts";
import { OUR_CAPABILITIES, parseCapabilities, speaksEnhanced } from "../wire/negotiation.ts";
import { PendingCalls, StatusError } from "../wire/pending_calls.ts";
import { RtmpProtocol } from "../wire/protocol.ts";
import { type CallRunner, IncomingCalls } from "./incoming_calls.ts";
import { Liveness, SMALL_WINDOW_BYTES } from "./liveness.ts";
import type { RtmpUrl } from "./rtmp_url.ts";

export interface ClientOptions {
  readonly args?: readonly unknown[];
  readonly agent?: string;
  /** Offers AMF3, which calls then use if the server agrees. */
  readonly isAmf3?: boolean;
  /** Gives up connecting. */
  readonly signal?: AbortSignal;
  readonly onCall?: CallRunner;
  /** Takes the calls that want no answer from `onCall`. */
  readonly onNotice?: (method: string, args: readonly unknown[]) => void;
  /** More for the `connect` command. `challenge` is the server's random block of the handshake. */
  readonly fields?: (challenge: Uint8Array) => AmfObject;
  /** Called before anything can arrive, to set the listeners. */
  readonly prepare?: (client: RtmpClient) => void;
  /** For the socket, and again for the handshake. */
  readonly handshakeTimeoutMs?: number;
  /** How long the server may be silent, though it is pinged. With `Infinity` it is never pinged. */
  readonly silenceMs?: number;
}

/** Takes what arrives on one message stream. */
export interface StreamListener {
  /** If this throws, the connection ends with that error. */
  status(info: AmfObject): void;
  media?(message: Message): void;
}

/** Longer than a gate may take at an Afterglow server, so that its own refusal is what arrives. */
const ADMISSION_TIMEOUT_MS = 40_000;
const CHECK_EVERY_MS = 1000;
/** `connect` is the first call. */
const CONNECT_TRANSACTION = 1;
/** Every codec of FLV's own, as Flash Player announces them. nginx-rtmp sends only the codecs that a player lists. */
const CODEC_FIELDS = { fpad: false, capabilities: 15, audioCodecs: 4071, videoCodecs: 252, videoFunction: 1 };

/** A connection to another RTMP server. */
export class RtmpClient {
  /** Resolves when the connection is over, to the reason unless it was closed from this side. */
  readonly closed: Promise<Error | undefined>;
  /** Takes the statuses of the connection itself. While it is not set, an error among them ends the connection. */
  onStatus: ((info: AmfObject) => void) | undefined;
  /** Takes the messages that are neither commands nor an open stream's media, such as those of shared objects. */
  onMedia: ((message: Message) => void) | undefined;
  /** The parts of Enhanced RTMP that the server said it takes. */
  capabilities: Capabilities = Capabilities.ASSUMED;
  /** Whether the server has listed any codec or feature of Enhanced RTMP. */
  speaksEnhanced = false;
  /** The AMF version that the server agreed to. */
  encoding: ObjectEncoding = 0;
  /** The status that the server admitted it with. */
  welcome: AmfObject = {};
  /** The server has told it to leave. */
  wasDismissed = false;
  isOpen = true;
  readonly #link: Link;
  readonly #protocol: RtmpProtocol;
  readonly #calls = new PendingCalls();
  readonly #streams = new Map<number, StreamListener>();
  readonly #incoming: IncomingCalls;
  readonly #options: ClientOptions;
  readonly #liveness: Liveness;
  readonly #ended = new AbortController();
  #isClosing = false;

  private constructor(
    socket: Deno.Conn,
    readonly origin: string,
    options: ClientOptions,
    onOpen: (challenge: Uint8Array) => void,
  ) {
    this.#options = options;
    this.#liveness = new Liveness(options.silenceMs);
    this.#incoming = new IncomingCalls(options.onCall, (message) => this.send(message));
    this.#link = new Link(socket);
    let challenge: Uint8Array;
    this.#protocol = new RtmpProtocol(clientHandshake((s1) => challenge = s1), {
      write: (bytes) => this.outbox.write(bytes),
      message: (message) => this.#dispatch(message),
      pingResponse: () => this.#liveness.answersPings = true,
      acknowledged: (totalBytes) => this.#liveness.acknowledged(totalBytes),
    });
    this.#link.memory.inbound = this.#protocol.unfinished;
    options.prepare?.(this);
    this.closed = this.#run(() => onOpen(challenge));
  }

  /** Resolves once the server has admitted the client. */
  static async connect(url: RtmpUrl, options: ClientOptions = {}): Promise<RtmpClient> {
    const { handshakeTimeoutMs: timeoutMs = DIAL_TIMEOUT_MS } = options;
    const opened = Promise.withResolvers<Uint8Array>();
    const client = new RtmpClient(await dial(url, options.signal, timeoutMs), url.origin, options, opened.resolve);
    const giveUp = () => client.#link.cut(new Error("Connecting was called off"));
    const timer = setTimeout(
      () => client.#link.cut(new Error(`${url.origin} did not finish the handshake within ${timeoutMs / 1000} s`)),
      timeoutMs,
    );
    options.signal?.addEventListener("abort", giveUp);
    try {
      if (options.signal?.aborted) giveUp();
      const challenge = await Promise.race([opened.promise, client.closed]);
      clearTimeout(timer);
      if (!(challenge instanceof Uint8Array)) throw challenge;
      const object = {
        app: url.app,
        type: "nonprivate",
        flashVer: options.agent ?? "Afterglow",
        tcUrl: `${url.origin}/${url.app}`,
        ...CODEC_FIELDS,
        ...OUR_CAPABILITIES,
        ...options.isAmf3 && { objectEncoding: 3 },
        ...options.fields?.(challenge),
      };
      await client.#calls.call((transactionId) => {
        client.#protocol.setChunkSize(CHUNK_BYTES);
        client.send(commandMessage(0, { name: "connect", transactionId, object, args: options.args ?? [] }));
      }, ADMISSION_TIMEOUT_MS);
      return client;
    } catch (error) {
      client.#link.cut();
      await client.closed;
      throw error;
    } finally {
      options.signal?.removeEventListener("abort", giveUp);
    }
  }

  /** Set it to false where a server may have nothing to say, as many have to a publisher. See `Liveness`. */
  set expectsReplies(expectsReplies: boolean) {
    this.#liveness.expectsReplies = expectsReplies;
  }

  /** Aborts with the reason when the connection is over. Unlike a wait for `closed`, a listener can be removed again. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  get outbox(): Outbox {
    return this.#link.outbox;
  }

  get traffic(): { readonly bytesIn: number; readonly bytesOut: number } {
    return { bytesIn: this.#protocol.receivedBytes, bytesOut: this.outbox.sentBytes };
  }

  call(method: string, ...args: unknown[]): Promise<unknown> {
    return this.#calls.call((transactionId) =>
      this.send(
        commandMessage(0, { name: method, transactionId, object: null, args }, args.length > 0 ? this.encoding : 0),
      )
    );
  }

  /** A call that wants no answer. */
  notify(method: string, ...args: unknown[]): void {
    this.send(commandMessage(0, notice(method, ...args), args.length > 0 ? this.encoding : 0));
  }

  /** Sends a command and does not wait: servers differ in whether they answer these. */
  tell(streamId: number, method: string, ...args: unknown[]): void {
    this.send(commandMessage(streamId, { ...notice(method, ...args), transactionId: this.#calls.spareId() }));
  }

  send(...messages: Message[]): void {
    this.#protocol.send(...messages);
  }

  async createStream(): Promise<number> {
    const id = await this.call("createStream");
    if (typeof id !== "number") throw new Error("The server answered createStream with no stream id");
    return id;
  }

  /** Creates a message stream, which is deleted when the signal aborts. Rejects if the signal aborts first. */
  async openStream(listener: StreamListener, signal: AbortSignal): Promise<number> {
    // This finds out whether the server answers pings before it has had time to freeze.
    if (this.#options.silenceMs === undefined && !this.#liveness.answersPings) this.#ping();
    const streamId = await this.createStream();
    const close = () => {
      this.#streams.delete(streamId);
      this.tell(0, "deleteStream", streamId);
    };
    if (signal.aborted) close();
    signal.throwIfAborted();
    this.#streams.set(streamId, listener);
    signal.addEventListener("abort", close);
    return streamId;
  }

  /** Sends what is queued first. */
  async close(): Promise<void> {
    this.#isClosing = true;
    this.#link.end();
    await this.closed;
  }

  /** Ends it at once, as if it were lost. */
  cut(reason?: Error): void {
    this.#link.cut(reason);
  }

  async #run(onOpen: () => void): Promise<Error | undefined> {
    const timer = setInterval(() => this.#check(performance.now()), CHECK_EVERY_MS);
    await this.#link.read((bytes) => {
      this.#protocol.receive(bytes);
      if (this.#protocol.isOpen) onOpen();
    });
    clearInterval(timer);
    this.isOpen = false;
    const error = this.#link.failure ??
      new Error(this.#isClosing ? "The connection is closed" : "The server closed the connection");
    this.#link.cut();
    this.#calls.close(error);
    this.#ended.abort(error);
    return this.#isClosing ? undefined : error;
  }

  #check(nowMs: number): void {
    const link = this.#link;
    link.check(nowMs);
    const overdue = this.#protocol.overdue(nowMs);
    if (overdue !== undefined) return link.cut(overdue);
    if (!this.#protocol.isOpen) return;
    const { receivedAtMs, outbox: { sentBytes, backlogBytes } } = link;
    const verdict = this.#liveness.check(nowMs, {
      receivedAtMs,
      sentBytes,
      backlogBytes,
      hasStreams: this.#streams.size > 0,
    });
    if (verdict?.kind === "silent") link.cut(new Error(`The server has been silent for ${verdict.limitMs / 1000} s`));
    if (verdict?.kind !== "ping") return;
    if (verdict.wantsAcknowledgements) this.#protocol.setWindowSize(SMALL_WINDOW_BYTES);
    this.#ping();
  }

  #ping(): void {
    this.send(userControlMessage(UserControl.pingRequest, performance.now()));
  }

  #dispatch(message: Message): void {
    if (message.type !== MessageType.command && message.type !== MessageType.commandAmf3) {
      const listener = kindOf(message) && this.#listenerOf(message.streamId);
      return listener ? listener.media?.(message) : this.onMedia?.(message);
    }
    const command = decodeCommand(message);
    const [info] = command.args;
    if (command.name === "_result" && command.transactionId === CONNECT_TRANSACTION) {
      this.capabilities = parseCapabilities(command.object);
      this.speaksEnhanced = speaksEnhanced(command.object);
      if (isAmfObject(info)) this.welcome = info;
      if (this.#options.isAmf3 && isAmfObject(info) && info.objectEncoding === 3) this.encoding = 3;
    }
    if (this.#calls.settle(command)) return;
    const { onNotice } = this.#options;
    if (command.name === "close") {
      this.wasDismissed = true;
      this.#link.end();
    } else if (command.name !== "onStatus") {
      if (onNotice !== undefined && command.transactionId === 0) onNotice(command.name, command.args);
      else this.#incoming.answer(command);
    } else if (isAmfObject(info)) this.#dispatchStatus(message.streamId, info);
  }

  #dispatchStatus(streamId: number, info: AmfObject): void {
    const listener = this.#listenerOf(streamId);
    if (listener !== undefined) listener.status(info);
    else if (this.onStatus === undefined) throwIfError(info);
    else if (streamId === 0) this.onStatus(info);
  }

  /** Some servers send on the wrong message stream. On a connection made for one stream, that has only one reading. */
  #listenerOf(streamId: number): StreamListener | undefined {
    const isForOneStream = this.onStatus === undefined && this.#streams.size === 1;
    return this.#streams.get(streamId) ?? (isForOneStream ? this.#streams.values().next().value : undefined);
  }
}

export function throwIfError(status: AmfObject): void {
  if (status.level === "error") throw new StatusError(status);
}
