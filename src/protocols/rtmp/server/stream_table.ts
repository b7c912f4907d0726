import { ProtocolError } from "../../../base/protocol_error.ts";
import type { ClientSession } from "../../../core/clients/session.ts";
import { nameOf } from "../../../core/playback/playlist.ts";
import { NetStream, type StreamContext } from "./net_stream.ts";

export const MAX_STREAMS = 128;

/** The message streams of one connection. */
export class StreamTable {
  readonly #session: ClientSession;
  readonly #context: StreamContext;
  readonly #streams = new Map<number, NetStream>();
  /** Deleted, but still finishing. Their ids stay taken, so that a last status does not land on a new stream. */
  readonly #leaving = new Map<NetStream, number>();

  constructor(session: ClientSession, context: StreamContext) {
    this.#session = session;
    this.#context = context;
  }

  get all(): NetStream[] {
    return [...this.#streams.values(), ...this.#leaving.keys()];
  }

  /** The lowest free id, which is nearly always 1: viewers share bytes only with those that have the same id. */
  create(): number | undefined {
    if (this.#isFull) return undefined;
    const taken = new Set([...this.#streams.keys(), ...this.#leaving.values()]);
    let id = 1;
    while (taken.has(id)) id++;
    this.open(id);
    return id;
  }

  find(id: number): NetStream | undefined {
    return this.#streams.get(id);
  }

  /** Some encoders skip `createStream`, or ignore its answer and use an id of their own. */
  open(id: number): NetStream {
    let stream = this.#streams.get(id);
    if (stream !== undefined) return stream;
    if (this.#isFull) {
      throw new ProtocolError(`Cannot open stream ${id}: the limit is ${MAX_STREAMS} on one connection`);
    }
    this.#streams.set(id, stream = new NetStream(id, this.#session, this.#context));
    return stream;
  }

  /** Some encoders send media on stream 0. Where only one stream publishes, it can only be meant for that. */
  forMedia(id: number): NetStream | undefined {
    const stream = this.#streams.get(id);
    if (stream?.publishName !== undefined || (stream !== undefined && id !== 0)) return stream;
    const publishing = [...this.#streams.values()].filter(({ publishName }) => publishName !== undefined);
    return publishing.length === 1 ? publishing[0] : undefined;
  }

  unpublish(rawName: string): void {
    for (const stream of this.#streams.values()) {
      if (stream.publishName === nameOf({ name: rawName })) stream.unpublish();
    }
  }

  /** GStreamer names the stream where the others give its id. */
  delete(idOrName: unknown): void {
    if (typeof idOrName === "string") this.unpublish(idOrName);
    const stream = typeof idOrName === "number" ? this.#streams.get(idOrName) : undefined;
    if (stream === undefined) return;
    this.#streams.delete(idOrName as number);
    stream.unpublish();
    if (!stream.sequencer.isBusy) return stream.close("stopped");
    this.#leaving.set(stream, idOrName as number);
    stream.sequencer.idle().then(() => {
      stream.close("stopped");
      this.#leaving.delete(stream);
    });
  }

  get #isFull(): boolean {
    return this.#streams.size + this.#leaving.size >= MAX_STREAMS;
  }
}
