import { joinBytes, readBigEndian } from "../../base/bytes.ts";
import { MAX_PAYLOAD_BYTES, MediaError } from "../media_file.ts";
import { makeFrame, makeTrack, type Packet, type Track } from "../packet.ts";
import { CODEC_IDS, Id, KEYFRAME_FLAG } from "./ebml.ts";

/** The elements whose children are read. Any other is taken whole. */
const PARENTS: ReadonlySet<number> = new Set([Id.segment, Id.tracks, Id.trackEntry, Id.cluster, Id.blockGroup]);
/** A block's track number, time and flags. */
const BLOCK_LEAD_BYTES = 4;
const MAX_TRACKS = 127;

interface Entry {
  codecId?: string;
  config?: Uint8Array;
  delayUs: number;
  track?: Track;
}

/**
 * Reads Matroska as ffmpeg writes it to a pipe: tracks numbered in order from 1, times in milliseconds, no lacing and no
 * B-frames. It is not a reader for files in general.
 */
export class MatroskaDemuxer {
  readonly #entries: Entry[] = [];
  #pending: Uint8Array = new Uint8Array();
  #clusterMs = 0;

  /** Gives the frames that these bytes complete, each with the index of its track. Throws a `MediaError`. */
  demux(bytes: Uint8Array): [index: number, frame: Packet][] {
    const input = this.#pending.length === 0 ? bytes : joinBytes(this.#pending, bytes);
    const frames: [number, Packet][] = [];
    let at = 0;
    while (at < input.length) {
      const sizeAt = at + widthOf(input[at], 4);
      if (sizeAt >= input.length) break;
      const bodyAt = sizeAt + widthOf(input[sizeAt], 8);
      if (bodyAt > input.length) break;
      const id = readBigEndian(input, at, sizeAt - at);
      const sizeBytes = PARENTS.has(id) ? 0 : sizeIn(input.subarray(sizeAt, bodyAt));
      if (sizeBytes > MAX_PAYLOAD_BYTES) throw damaged(`an element has ${sizeBytes} bytes`);
      if (bodyAt + sizeBytes > input.length) break;
      const body = input.subarray(bodyAt, at = bodyAt + sizeBytes);
      if (id === Id.simpleBlock || id === Id.block) frames.push(this.#frameOf(body));
      else this.#note(id, body);
    }
    this.#pending = input.subarray(at);
    return frames;
  }

  #note(id: number, body: Uint8Array): void {
    const entry = this.#entries.at(-1);
    if (id === Id.timestamp) this.#clusterMs = readBigEndian(body, 0, body.length);
    else if (id === Id.trackEntry) {
      if (this.#entries.push({ delayUs: 0 }) > MAX_TRACKS) throw damaged("it has too many tracks");
    } else if (entry === undefined) return;
    else if (id === Id.codecId) entry.codecId = new TextDecoder().decode(body);
    else if (id === Id.codecPrivate) entry.config = body.slice();
    else if (id === Id.codecDelay) entry.delayUs = Math.round(readBigEndian(body, 0, body.length) / 1000);
  }

  #frameOf(block: Uint8Array): [number, Packet] {
    const index = (block[0] & 0x7f) - 1;
    const entry = this.#entries[index];
    const [codec] = [...entry?.track ? [] : CODEC_IDS].find(([, id]) => id === entry?.codecId) ?? [];
    if (codec !== undefined) {
      entry.track = makeTrack(entry.codecId![0] === "V" ? "video" : "audio", codec, entry.config);
    }
    if (entry?.track === undefined || block.length < BLOCK_LEAD_BYTES) throw damaged("a block has no known track");
    const dtsUs = (this.#clusterMs + ((block[1] << 24 | block[2] << 16) >> 16)) * 1000 - entry.delayUs;
    const isKeyframe = (block[3] & KEYFRAME_FLAG) !== 0;
    return [index, makeFrame(entry.track, block.slice(BLOCK_LEAD_BYTES), { dtsUs, isKeyframe })];
  }
}

/** An id or a size has one byte more than its first byte has leading zeros. */
function widthOf(firstByte: number, mostBytes: number): number {
  const widthBytes = Math.clz32(firstByte) - 23;
  if (widthBytes > mostBytes) throw damaged("an element's header cannot be read");
  return widthBytes;
}

function sizeIn(field: Uint8Array): number {
  return field.reduce((size, byte, at) => size * 256 + (at === 0 ? byte & 0xff >> field.length : byte), 0);
}

function damaged(problem: string): MediaError {
  return new MediaError("invalid-structure", `it is not Matroska: ${problem}`);
}
