/** Writes MP4 boxes by hand, for the layouts that ffmpeg does not make. */

type Bytes = Uint8Array | readonly number[] | string;

/** Strings are taken as Latin-1. */
export function concat(...parts: readonly Bytes[]): Uint8Array {
  const result = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    result.set(typeof part === "string" ? [...part].map((letter) => letter.charCodeAt(0)) : part, at);
    at += part.length;
  }
  return result;
}

export function u32(...values: readonly (number | readonly number[])[]): Uint8Array {
  const words = values.flat();
  const view = new DataView(new ArrayBuffer(words.length * 4));
  words.forEach((word, index) => view.setUint32(index * 4, word));
  return new Uint8Array(view.buffer);
}

export function u64(value: number): Uint8Array {
  return u32(Math.floor(value / 2 ** 32), value % 2 ** 32);
}

export function box(type: string, ...parts: readonly Bytes[]): Uint8Array {
  const body = concat(...parts);
  return concat(u32(8 + body.length), type, body);
}

/** A box of version 0 that holds a count and rows of 32-bit numbers. */
export function table(type: string, rows: readonly (readonly number[])[]): Uint8Array {
  return box(type, u32(0, rows.length), u32(rows.flat()));
}

export function avcEntry(config: Bytes = [1, 66, 0, 30, 0xff, 0xe0, 0], type = "avc1"): Uint8Array {
  return box(type, new Uint8Array(24), u32(64 << 16 | 48), new Uint8Array(50), box("avcC", config));
}

/** 44.1 kHz stereo, unless `config` says otherwise. */
export function aacEntry(config: readonly number[] = [0x12, 0x10]): Uint8Array {
  const decoder = concat([4, 15 + config.length, 0x40, 0x15], new Uint8Array(11), [5, config.length], config);
  const esds = box("esds", u32(0), [3, 3 + decoder.length, 0, 1, 0], decoder);
  return box("mp4a", u32(0, 1, 0, 0, 2 << 16 | 16, 0, 44100 * 2 ** 16), esds);
}

export interface TrackOptions {
  readonly id?: number;
  readonly handler?: string;
  readonly isEnabled?: boolean;
  readonly ticksPerSecond?: number;
  readonly entries?: readonly Uint8Array[];
  /** Each is a duration in milliseconds and a media time in ticks. */
  readonly edits?: readonly (readonly [number, number])[];
  /** The boxes of stbl, apart from stsd. */
  readonly tables: readonly Uint8Array[];
}

export function trak(options: TrackOptions): Uint8Array {
  const { id = 1, handler = "vide", isEnabled = true, ticksPerSecond = 1000, edits, tables } = options;
  const entries = options.entries ?? [handler === "soun" ? aacEntry() : avcEntry()];
  return box(
    "trak",
    box("tkhd", u32(isEnabled ? 3 : 0, 0, 0, id), new Uint8Array(68)),
    edits ? box("edts", table("elst", edits.map((edit) => [...edit, 1 << 16]))) : [],
    box(
      "mdia",
      box("mdhd", u32(0, 0, 0, ticksPerSecond, 0, 0)),
      box("hdlr", u32(0, 0), handler, new Uint8Array(13)),
      box("minf", box("stbl", box("stsd", u32(0, entries.length), ...entries), ...tables)),
    ),
  );
}

export function moov(...children: readonly Uint8Array[]): Uint8Array {
  return box("moov", box("mvhd", u32(0, 0, 0, 1000), new Uint8Array(84)), ...children);
}

/** The tables of a track whose samples are all alike and lie in one chunk. */
export function uniformTables(count: number, sizeBytes: number, durationTicks: number, offset: number) {
  return {
    stts: table("stts", [[count, durationTicks]]),
    stsz: box("stsz", u32(0, sizeBytes, count)),
    stsc: table("stsc", [[1, count, 1]]),
    co64: box("co64", u32(0, 1), u64(offset)),
  };
}
