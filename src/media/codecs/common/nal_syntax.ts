/** What H.264 and HEVC each say in their own way, so that one piece of code can read and repair both. */

export type UnitKind =
  /** A part of a picture. */
  | "slice"
  | "parameter-set"
  /** Supplemental information about the picture that follows. */
  | "sei"
  | "delimiter"
  /** Anything else that belongs to the picture that follows. */
  | "prefix"
  /** Belongs to the picture before it, as filler and the end of a sequence do. */
  | "suffix"
  /** No NAL unit starts with these bytes. */
  | "invalid";

/** Whether, and how well, a decoder can start at a picture. */
export type Entry =
  /** An IDR picture: nothing after it refers to anything before it. */
  | "closed"
  /** The start of an open GOP: pictures that are shown before it may refer to the GOP before. */
  | "open"
  /** A recovery point of intra refresh: the picture is whole only some frames later. */
  | "gradual"
  /** An I picture that promises nothing about the pictures after it. */
  | "intra"
  | "none";

export interface ParameterSet {
  readonly type: "vps" | "sps" | "pps";
  /** A later set with the same type and id replaces this one. */
  readonly id: number;
  readonly bytes: Uint8Array;
  /** For an SPS: the profile, size and sample format, which a player cannot change without a new sequence header. */
  readonly format?: string;
}

/** A decoder configuration record: avcC or hvcC. */
export interface ConfigRecord {
  /** The size of the length field before each NAL unit of a frame. */
  readonly lengthBytes: number;
  readonly units: readonly Uint8Array[];
}

export interface NalSyntax {
  readonly name: string;
  readonly headerBytes: number;
  /** The parameter sets that a decoder needs, in the order in which it needs them. */
  readonly setTypes: readonly ParameterSet["type"][];
  /** Where a record holds the size of the length fields. */
  readonly lengthSizeAt: number;
  /** `at` is where a NAL unit starts, here and below. */
  kindAt(bytes: Uint8Array, at: number): UnitKind;
  /** `at` is where the picture's first slice starts. */
  entryAt(bytes: Uint8Array, at: number, hasRecoveryPoint: boolean): Entry;
  /** These two give `undefined` for bytes that cannot be read. */
  parseSet(unit: Uint8Array): ParameterSet | undefined;
  parseRecord(record: Uint8Array): ConfigRecord | undefined;
  /** Makes a record for 4-byte length fields. `sets` has at least one of each of `setTypes`. */
  encodeRecord(sets: readonly ParameterSet[]): Uint8Array;
}

/** In both codecs, the first bit after a slice's header says whether it is the first slice of its picture. */
export function startsPicture({ headerBytes }: NalSyntax, bytes: Uint8Array, at: number): boolean {
  return bytes[at + headerBytes] >= 0x80;
}
