import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import type { AmfObject } from "../../base/amf/values.ts";
import { concatBytes } from "../../base/bytes.ts";
import { makeMetadata } from "../../media/flv/data_message.ts";
import { encodeFileHeader, encodeTags, FILE_HEADER_BYTES, tagBytes } from "../../media/flv/tags.ts";

/** The version of this layout, kept in the metadata as `recordingVersion`. */
export const RECORDING_VERSION = 1;

/**
 * The metadata always has this size, so that it can be filled in at the end without moving the media, and on a full disk.
 * It has room for `MAX_KEYFRAMES` at 18 bytes each, the publisher's fields and ours.
 */
export const METADATA_BYTES = 40 * 1024;
export const HEADER_BYTES: number = FILE_HEADER_BYTES + tagBytes(METADATA_BYTES);
const MAX_KEYFRAMES = 2000;
const MAX_PUBLISHER_FIELD_BYTES = 4096;

export interface Summary {
  /** From the publisher's own metadata. */
  readonly fields: AmfObject;
  readonly durationMs: number;
  readonly sizeBytes: number;
  readonly hasAudio: boolean;
  readonly hasVideo: boolean;
  readonly keyframes: readonly Keyframe[];
}

export interface Keyframe {
  readonly timeMs: number;
  readonly fileOffset: number;
}

/** Every keyframe, or in a long recording every second, fourth and so on, which keeps the index evenly spread. */
export class KeyframeIndex {
  entries: Keyframe[] = [];
  #seen = 0;
  #stride = 1;

  add(keyframe: Keyframe): void {
    if (this.#seen++ % this.#stride === 0) this.entries.push(keyframe);
    if (this.entries.length <= MAX_KEYFRAMES) return;
    this.entries = this.entries.filter((_, at) => at % 2 === 0);
    this.#stride *= 2;
  }
}

/** The FLV header and the metadata tag: `HEADER_BYTES` in all. */
export function encodeHeader({ fields, durationMs, sizeBytes, hasAudio, hasVideo, keyframes }: Summary): Uint8Array {
  const encode = (paddingBytes: number) =>
    makeMetadata({
      ...smallFields(fields),
      duration: durationMs / 1000,
      filesize: sizeBytes,
      hasKeyframes: keyframes.length > 0,
      keyframes: {
        times: keyframes.map(({ timeMs }) => timeMs / 1000),
        filepositions: keyframes.map(({ fileOffset }) => fileOffset),
      },
      recordingVersion: RECORDING_VERSION,
      // A null is one byte. A long string would be simpler, but ffmpeg gives up on metadata that has one.
      padding: new Array(paddingBytes).fill(null),
    });
  const metadata = encode(METADATA_BYTES - encode(0).sizeBytes);
  return concatBytes([encodeFileHeader(hasAudio, hasVideo), encodeTags([metadata])]);
}

/** Keeps only simple values. Players read no others, and a publisher cannot make these expensive to measure. */
function smallFields(fields: AmfObject): AmfObject {
  let leftBytes = MAX_PUBLISHER_FIELD_BYTES;
  return Object.fromEntries(
    Object.entries(fields).filter(([key, value]) => {
      const text = typeof value === "string" ? value : "";
      if ((typeof value === "object" && value !== null) || key.length + text.length > leftBytes) return false;
      // As a pair in an array, a field takes a little more than it does in an object.
      leftBytes -= encodeAmf0([[key, value]]).length;
      return leftBytes >= 0;
    }),
  );
}
