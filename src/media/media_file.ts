import type { Packet } from "./packet.ts";
import type { Learned } from "./repair/track_repair.ts";

/** Random access to a file's bytes. */
export interface ByteSource {
  /** The size when the file was opened. A recording may have grown since. */
  readonly sizeBytes: number;
  /** Resolves to a buffer of the caller's own, which is short only where the file ends. */
  read(offset: number, lengthBytes: number): Promise<Uint8Array>;
}

/** What is known of one file. It holds no open file, so that all of the file's viewers can share it. */
export interface MediaFile {
  readonly durationMs: number;
  /** The fields of `onMetaData` that the container implies. Empty for FLV, which carries that message itself. */
  readonly metadata: Readonly<Record<string, unknown>>;
  /** The memory that the index holds at present. */
  readonly indexBytes: number;
  /** What the operator should know of a file that plays only in part. */
  readonly warning?: string;
  /** Says where the file is damaged. Damage in the middle is found only when a viewer gets there. */
  readonly damage?: string;
  /** Starts at the last point at or before `timeMs` from which the file decodes. */
  seek(source: ByteSource, timeMs: number): Promise<MediaCursor>;
}

/** One viewer's position in a file. */
export interface MediaCursor {
  /** The time of the entry point: a keyframe's, where there is video. */
  readonly startMs: number;
  /** The sequence headers in force at the entry point, stamped `startMs`. */
  readonly headers: readonly Packet[];
  /** What the frames before the entry point have shown of the tracks, if the file's index has read those frames. */
  readonly learned?: readonly Learned[];
  /** The next packets in decode order, from about `aboutBytes` of the file, or `READ_BYTES`. Empty only at the end. */
  read(aboutBytes?: number): Promise<Packet[]>;
  /** Gives a cursor that also reads the tracks besides the default ones. Call it before the first read. */
  withExtraTracks?(): MediaCursor;
  /** Like `read`, but from an index alone: frames come without the codec's bytes. See `Payload.skippedBytes`. */
  skim?(): Promise<Packet[]>;
}

/**
 * Reads are large because each is a round trip to a thread. They are no larger because each viewer holds one in memory.
 */
export const READ_BYTES = 256 * 1024;

/** The longest payload that an FLV tag or an RTMP message can have. */
export const MAX_PAYLOAD_BYTES = 0xffffff;

/** A file that cannot be played. The message names the cause and holds no path. */
export class MediaError extends Error {
  override readonly name = "MediaError";

  constructor(readonly kind: "invalid-structure" | "no-supported-track", message: string) {
    super(message);
  }
}
