import type { ByteSource, MediaCursor } from "../media_file.ts";
import { makeTrack, Packet, Payload } from "../packet.ts";
import { borrowedBytes, mp3TagByte, TICKS_PER_MS } from "./frame_header.ts";
import type { FrameIndex } from "./frame_index.ts";
import { type Frame, type Position, readFrames } from "./frame_reader.ts";
import { ID3V1_BYTES } from "./tag_bounds.ts";

/** How far before its target a seek may start, to fill the bit reservoir. */
export const MAX_PREROLL_MS = 500;

const TRACK = makeTrack("audio", ".mp3");

/** Told of bytes between two frames that are neither sound nor a tag. */
type DamageListener = (offset: number, lengthBytes: number) => void;

export function ticksToMs(ticks: number): number {
  return Math.round(ticks / TICKS_PER_MS);
}

/** Starts a few frames before `timeMs`, so that the frame which sounds at that time decodes in full. */
export async function seekMp3(
  source: ByteSource,
  index: FrameIndex,
  audioEnd: number,
  timeMs: number,
  onDamage: DamageListener,
): Promise<MediaCursor> {
  const wantedTicks = timeMs > 0 ? timeMs * TICKS_PER_MS : 0;
  if (wantedTicks === 0) return new Mp3Cursor(source, index.positionAtOrBefore(0), audioEnd, onDamage);
  const targetTicks = Math.min(wantedTicks, await index.extend(source, wantedTicks));
  const earliestTicks = targetTicks - MAX_PREROLL_MS * TICKS_PER_MS;
  let position = index.positionAtOrBefore(earliestTicks);
  const candidates: Frame[] = [];
  while (position.ticks <= targetTicks && position.offset < audioEnd) {
    const { frames, next } = await readFrames(source, position, audioEnd);
    candidates.push(...frames.filter((frame) => frame.ticks >= earliestTicks && frame.ticks <= targetTicks));
    position = next;
  }
  const { offset, ticks, sampleRateHz } = entryFrame(candidates) ?? position;
  return new Mp3Cursor(source, { offset, ticks, sampleRateHz }, audioEnd, onDamage);
}

/** The latest of `frames` from which the last of them decodes in full. */
function entryFrame(frames: readonly Frame[]): Frame | undefined {
  if (frames.length === 0) return undefined;
  // A frame's sound overlaps what came before. That takes two granules, and a frame of MPEG 2 has only one.
  let index = Math.max(0, frames.length - 1 - (frames[0].header.isMpeg1 ? 1 : 2));
  let missingBytes = borrowedBytes(frames[index].header, frames[index].bytes);
  while (missingBytes > 0 && index > 0) {
    const { sizeBytes, sideInfoAt, sideInfoBytes } = frames[--index].header;
    missingBytes -= sizeBytes - sideInfoAt - sideInfoBytes;
  }
  return frames[index];
}

class Mp3Cursor implements MediaCursor {
  readonly startMs: number;
  readonly headers: readonly Packet[] = [];
  readonly #source: ByteSource;
  readonly #audioEnd: number;
  readonly #onDamage: DamageListener;
  #position: Position;

  constructor(source: ByteSource, position: Position, audioEnd: number, onDamage: DamageListener) {
    this.#onDamage = onDamage;
    this.startMs = ticksToMs(position.ticks);
    this.#source = source;
    this.#position = position;
    this.#audioEnd = audioEnd;
  }

  async read(): Promise<Packet[]> {
    while (this.#position.offset < this.#audioEnd) {
      const { frames, next } = await readFrames(this.#source, this.#position, this.#audioEnd);
      this.#position = next;
      for (const { junkOffset, offset } of frames) {
        if (junkOffset !== undefined && offset - junkOffset !== ID3V1_BYTES) {
          this.#onDamage(junkOffset, offset - junkOffset);
        }
      }
      if (frames.length > 0) return toPackets(frames);
    }
    return [];
  }
}

function toPackets(frames: readonly Frame[]): Packet[] {
  const payloads = new Uint8Array(frames.reduce((sum, frame) => sum + 1 + frame.bytes.length, 0));
  let at = 0;
  return frames.map(({ header, bytes, ticks }) => {
    const payload = payloads.subarray(at, at += 1 + bytes.length);
    payload[0] = mp3TagByte(header.sampleRateHz, header.channelCount);
    payload.set(bytes, 1);
    const timeUs = ticksToMs(ticks) * 1000;
    return new Packet(TRACK, "frame", true, timeUs, timeUs, Payload.ofFlv(payload, 1));
  });
}
