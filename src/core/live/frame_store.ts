import { poison } from "../../base/poison.ts";
import { Packet, Payload, type Track } from "../../media/packet.ts";

const BLOCK_BYTES = 32 * 1024;
/** 64 MiB. */
const MAX_SPARE_BLOCKS = 2048;
/** For each frame: its two times, its size, where the codec's bytes start in an FLV body or else -1, and its keyframe flag. */
const FIELDS = 5;

/** Blocks that no store has. They are held weakly, so the memory goes back to the system once streams have ended. */
let spareBlocks = new WeakRef<Uint8Array[]>([]);

/**
 * Keeps frames for a few seconds, in memory that is used again. Keeping the packets themselves would make them outlive
 * V8's young generation, and collecting them would then cost more than relaying them.
 *
 * Frames are copied in and copied out, and no view of a block ever leaves this file. So nobody can hold a block when it
 * passes to another stream, and a frame is made only of bytes that `add` has written since `clear`.
 */
export class FrameStore {
  count = 0;
  sizeBytes = 0;
  readonly #blocks: Uint8Array[] = [];
  /** These two are overwritten, not emptied, so that they need not grow again. */
  readonly #fields: number[] = [];
  readonly #tracks: Track[] = [];

  add({ track, dtsUs, ptsUs, isKeyframe, payload }: Packet): void {
    const { bytes } = payload;
    const fields = this.#fields;
    const at = FIELDS * this.count;
    fields[at] = dtsUs;
    fields[at + 1] = ptsUs;
    fields[at + 2] = bytes.length;
    fields[at + 3] = payload.cameAsFlv ? payload.dataAt : -1;
    fields[at + 4] = isKeyframe ? 1 : 0;
    this.#tracks[this.count++] = track;
    for (let from = 0; from < bytes.length;) {
      const usedBytes = this.sizeBytes % BLOCK_BYTES;
      if (usedBytes === 0) this.#blocks.push(spareBlocks.deref()?.pop() ?? new Uint8Array(BLOCK_BYTES));
      const lengthBytes = Math.min(bytes.length - from, BLOCK_BYTES - usedBytes);
      const piece = lengthBytes === bytes.length ? bytes : bytes.subarray(from, from + lengthBytes);
      this.#blocks[this.#blocks.length - 1].set(piece, usedBytes);
      from += lengthBytes;
      this.sizeBytes += lengthBytes;
    }
  }

  /** The frames, in new memory that is the caller's to keep. */
  copy(): Packet[] {
    const all = new Uint8Array(this.sizeBytes);
    for (const [index, block] of this.#blocks.entries()) {
      all.set(block.subarray(0, this.sizeBytes - index * BLOCK_BYTES), index * BLOCK_BYTES);
    }
    const frames: Packet[] = [];
    for (let index = 0, from = 0; index < this.count; index++) {
      const [dtsUs, ptsUs, sizeBytes, dataAt, keyframeFlag] = this.#fields.slice(FIELDS * index, FIELDS * (index + 1));
      const bytes = all.subarray(from, from += sizeBytes);
      const payload = dataAt < 0 ? Payload.ofCodec(bytes) : Payload.ofFlv(bytes, dataAt);
      frames.push(new Packet(this.#tracks[index], "frame", keyframeFlag === 1, dtsUs, ptsUs, payload));
    }
    return frames;
  }

  clear(): void {
    this.count = this.sizeBytes = 0;
    let spare = spareBlocks.deref();
    if (spare === undefined) spareBlocks = new WeakRef(spare = []);
    for (let block; (block = this.#blocks.pop()) !== undefined;) {
      poison(block);
      if (spare.length < MAX_SPARE_BLOCKS) spare.push(block);
    }
  }
}
