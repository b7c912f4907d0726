import { concatBytes } from "../../base/bytes.ts";
import { MAX_PREFIX_BYTES } from "../flv/muxer.ts";
import { MAX_PAYLOAD_BYTES } from "../media_file.ts";
import type { Packet } from "../packet.ts";
import { rewritten } from "./track_repair.ts";

/** Past either of these, a picture no longer waits for more slices. */
const MAX_QUEUED_PACKETS = 512;
const MAX_QUEUED_BYTES = 32 * 1024 * 1024;
const MAX_PARTS = 4096;

/** A packet in the queue. While it is open, further slices may be added to it, and all behind it waits. */
interface Queued {
  readonly parts: Packet[];
  sizeBytes: number;
  isOpen: boolean;
}

interface TrackState {
  /** The latest picture, if it is still open. */
  open: Queued | undefined;
  /** The latest picture, if it is a keyframe that went out without waiting. */
  keyframe: Packet | undefined;
  isSplit: boolean;
}

/**
 * Joins the slices of a picture that came in several messages, and keeps all packets in their order.
 *
 * No slice says that it is the last, so a picture is known to be whole only when the next one starts. A live stream must
 * not wait for that without need: only its first picture does, and later ones only if a picture has come in parts.
 */
export class PictureJoiner {
  /** Whether any track has had a picture in parts. */
  hasJoined = false;
  readonly #isLive: boolean;
  /** By the id of the video track. */
  readonly #tracks: (TrackState | undefined)[] = [];
  readonly #queue: Queued[] = [];
  #queuedBytes = 0;

  constructor(isLive: boolean) {
    this.#isLive = isLive;
  }

  get isHolding(): boolean {
    return this.#queue.length > 0;
  }

  /** Adds a packet that is not a picture. As in the other methods, what is ready to go is pushed to `out`. */
  pass(packet: Packet, out: Packet[]): void {
    if (this.#queue.length === 0) return void out.push(packet);
    if (packet.track.kind === "video" && packet.role !== "track-info") this.#close(this.#tracks[packet.track.id]);
    this.#enqueue(packet, false);
    this.#release(out);
  }

  start(picture: Packet, out: Packet[]): void {
    const known = this.#tracks[picture.track.id];
    const state = known ?? this.#stateOf(picture);
    this.#close(state);
    const mustWait = !this.#isLive || state.isSplit || known === undefined;
    state.keyframe = picture.isKeyframe && this.#isLive ? picture : undefined;
    if (!mustWait && this.#queue.length === 0) return void out.push(picture);
    const queued = this.#enqueue(picture, mustWait);
    if (mustWait) state.open = queued;
    this.#release(out);
  }

  /** Adds the rest of the latest picture of its track. `hasSlices` is false for filler and the like. */
  continue(rest: Packet, hasSlices: boolean, out: Packet[]): void {
    const state = this.#stateOf(rest);
    if (hasSlices) this.hasJoined = state.isSplit = true;
    // It is too late to join this picture. But a whole GOP depends on a keyframe, so that goes out again, complete.
    if (state.open === undefined && state.keyframe !== undefined && hasSlices) {
      state.open = this.#enqueue(state.keyframe, true);
    }
    state.keyframe = undefined;
    const { open } = state;
    const fits = open !== undefined && open.parts.length < MAX_PARTS &&
      open.sizeBytes + rest.sizeBytes + MAX_PREFIX_BYTES <= MAX_PAYLOAD_BYTES;
    if (!fits) return this.pass(rest, out);
    open.parts.push(rest);
    open.sizeBytes += rest.sizeBytes;
    this.#queuedBytes += rest.sizeBytes;
    this.#release(out);
  }

  /** Gives up waiting. */
  flush(out: Packet[]): void {
    for (const state of this.#tracks) this.#close(state);
    this.#release(out);
  }

  /** Copies what is held, so that it does not keep a whole block of a file in memory. */
  detach(): void {
    for (const { parts } of this.#queue) {
      for (const [at, part] of parts.entries()) parts[at] = part.with({ payload: part.payload.detached() });
    }
  }

  #stateOf({ track }: Packet): TrackState {
    return this.#tracks[track.id] ??= { open: undefined, keyframe: undefined, isSplit: false };
  }

  #enqueue(packet: Packet, isOpen: boolean): Queued {
    const queued = { parts: [packet], sizeBytes: packet.sizeBytes, isOpen };
    this.#queue.push(queued);
    this.#queuedBytes += packet.sizeBytes;
    return queued;
  }

  #close(state: TrackState | undefined): void {
    if (state?.open === undefined) return;
    state.open.isOpen = false;
    state.open = undefined;
  }

  #release(out: Packet[]): void {
    const queue = this.#queue;
    while (queue.length > 0) {
      const { parts, sizeBytes, isOpen } = queue[0];
      const [first] = parts;
      if (isOpen && queue.length <= MAX_QUEUED_PACKETS && this.#queuedBytes <= MAX_QUEUED_BYTES) return;
      if (isOpen) this.#close(this.#tracks[first.track.id]);
      queue.shift();
      this.#queuedBytes -= sizeBytes;
      out.push(parts.length === 1 ? first : rewritten(first, first.track, concatBytes(parts.map(({ data }) => data))));
    }
  }
}
