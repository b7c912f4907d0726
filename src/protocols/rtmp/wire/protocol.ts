import { ByteReader } from "../../../base/bytes.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { splitAggregate } from "./aggregate.ts";
import { type ChunkLimits, ChunkReader } from "./chunk_reader.ts";
import { encodeChunks } from "./chunk_writer.ts";
import { controlMessage, UserControl, userControlMessage } from "./control.ts";
import { type Handshake, HANDSHAKE_BYTES } from "./handshake/handshake.ts";
import { INITIAL_CHUNK_BYTES, type Message, MessageType } from "./message.ts";

/** FMS's window, which also applies to a peer that never names one. */
export const DEFAULT_WINDOW_BYTES = 2_500_000;
/** How long a message may take from its first byte to its last. */
export const MESSAGE_DEADLINE_MS = 30_000;

export interface ProtocolListener {
  /** Bytes for the peer. */
  write(bytes: Uint8Array): void;
  /** Anything but a control message. Aggregates arrive as their parts. */
  message(message: Message): void;
  bufferLength?(streamId: number, bufferMs: number): void;
  /** `value` is the number that the ping request carried. */
  pingResponse?(value: number): void;
  /** `totalBytes` is what the peer has received, modulo 2^32. */
  acknowledged?(totalBytes: number): void;
  /** See `ChunkReader.wantsLarge`. */
  wantsLarge?(type: number, lengthBytes: number): boolean;
}

/** One end of an RTMP connection, below commands: the handshake, chunks, acknowledgements and pings. */
export class RtmpProtocol {
  /** Includes the handshake, because peers count it too. */
  receivedBytes = 0;
  receivedMessages = 0;
  readonly #listener: ProtocolListener;
  readonly #reader = new ChunkReader();
  #handshake: Handshake | undefined;
  #outChunkBytes: number = INITIAL_CHUNK_BYTES;
  #peerWindowBytes = DEFAULT_WINDOW_BYTES;
  #ownWindowBytes: number | undefined;
  #unacknowledgedBytes = 0;

  constructor(handshake: Handshake, listener: ProtocolListener) {
    this.#listener = listener;
    this.#handshake = handshake;
    if (listener.wantsLarge !== undefined) this.#reader.wantsLarge = listener.wantsLarge;
    if (handshake.opening !== undefined) listener.write(handshake.opening);
  }

  get isOpen(): boolean {
    return this.#handshake === undefined;
  }

  /** The messages that have arrived in part. */
  get unfinished(): Pick<ChunkReader, "heldBytes" | "waitedMs" | "dropUnwanted"> {
    return this.#reader;
  }

  /** Gives the error to end the connection with, if a message has stayed half sent for too long. */
  overdue(nowMs: number, limitMs: number = MESSAGE_DEADLINE_MS): ProtocolError | undefined {
    if (this.#reader.waitedMs(nowMs) <= limitMs) return undefined;
    return new ProtocolError(`The peer has left a message half sent for ${Math.round(limitMs / 1000)} s`);
  }

  set limits(limits: ChunkLimits) {
    this.#reader.limits = limits;
  }

  /** For a connection whose handshake has been done elsewhere. */
  skipHandshake(): void {
    this.#handshake = undefined;
    this.receivedBytes = this.#unacknowledgedBytes = HANDSHAKE_BYTES;
  }

  /** Throws a `ProtocolError`, after which the connection must be closed. The caller may reuse `bytes`. */
  receive(bytes: Uint8Array): void {
    this.receivedBytes += bytes.length;
    this.#unacknowledgedBytes += bytes.length;
    if (this.#handshake !== undefined) {
      const { reply, rest } = this.#handshake.receive(bytes);
      if (reply !== undefined) this.#listener.write(reply);
      if (rest === undefined) return;
      this.#handshake = undefined;
      bytes = rest;
    }
    this.#reader.push(bytes);
    for (let message; (message = this.#reader.next());) this.#dispatch(message);
    if (this.#unacknowledgedBytes >= this.#peerWindowBytes) {
      this.#unacknowledgedBytes = 0;
      this.send(controlMessage(MessageType.acknowledgement, this.receivedBytes >>> 0));
    }
  }

  send(...messages: Message[]): void {
    this.#listener.write(encodeChunks(messages, this.#outChunkBytes));
  }

  setChunkSize(chunkBytes: number): void {
    if (chunkBytes === this.#outChunkBytes) return;
    this.send(controlMessage(MessageType.setChunkSize, chunkBytes));
    this.#outChunkBytes = chunkBytes;
  }

  /** Asks the peer to acknowledge every so many bytes. */
  setWindowSize(windowBytes: number): void {
    if (windowBytes === this.#ownWindowBytes) return;
    this.#ownWindowBytes = windowBytes;
    this.send(controlMessage(MessageType.windowSize, windowBytes));
  }

  #dispatch(message: Message): void {
    this.receivedMessages++;
    if (message.type === MessageType.aggregate) {
      for (const part of splitAggregate(message)) {
        if (part.type > MessageType.peerBandwidth && part.type !== MessageType.aggregate) this.#listener.message(part);
      }
    } else if (message.type > MessageType.peerBandwidth) this.#listener.message(message);
    else this.#control(message.type, new ByteReader(message.payload, `A control message of type ${message.type}`));
  }

  #control(type: number, body: ByteReader): void {
    switch (type) {
      case MessageType.setChunkSize:
        this.#reader.chunkBytes = body.u32() & 0x7fffffff;
        if (this.#reader.chunkBytes === 0) throw new ProtocolError("The peer sets a chunk size of 0");
        return;
      case MessageType.abort:
        return this.#reader.abort(body.u32());
      case MessageType.acknowledgement:
        return body.remaining < 4 ? undefined : this.#listener.acknowledged?.(body.u32());
      case MessageType.windowSize:
        this.#peerWindowBytes = body.u32() || DEFAULT_WINDOW_BYTES;
        return;
      case MessageType.peerBandwidth:
        // Specification, 5.4.5, asks for this answer. The limit itself is left to TCP, since many peers never acknowledge.
        return this.setWindowSize(body.u32() || DEFAULT_WINDOW_BYTES);
      case MessageType.userControl:
        return this.#userControl(body);
    }
  }

  /** These events are only hints, so unknown or truncated ones are ignored. */
  #userControl(body: ByteReader): void {
    if (body.remaining < 6) return;
    const event = body.u16();
    const value = body.u32();
    if (event === UserControl.pingRequest) this.send(userControlMessage(UserControl.pingResponse, value));
    else if (event === UserControl.pingResponse) this.#listener.pingResponse?.(value);
    else if (event === UserControl.bufferLength && body.remaining >= 4) {
      this.#listener.bufferLength?.(value, body.u32());
    }
  }
}
