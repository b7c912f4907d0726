import { constants, crc32, gunzipSync, gzipSync } from "node:zlib";
import { concatBytes, encodeUtf8, equalBytes } from "../../base/bytes.ts";
import type { PlaylistText } from "./packaging/playlist_text.ts";

export const FAST = { level: constants.Z_BEST_SPEED };
const GZIP_HEADER = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];
const STORED_HEADER_BYTES = 5;
const TRAILER_BYTES = 8;
const MAX_STORED_BYTES = 0xffff;

/** A playlist in gzip form, but for one viewer's query and the checksum. */
interface Template {
  readonly bytes: Uint8Array;
  readonly queryAt: number;
  readonly queryBytes: number;
}

/** Loaded with the first playlist, so that a server with no HLS viewers does not pay for it. */
let fflate: typeof import("fflate/browser") | undefined;
let loading: Promise<unknown> | undefined;

/** Until this has resolved, each viewer's playlist is compressed on its own. */
export function loadDeflate(): Promise<unknown> {
  return loading ??= import("fflate/browser").then((module) => fflate = module);
}

/** By playlist: `seen` after its first viewer, and `unfit` if no template can be made of it. */
const templates = new WeakMap<PlaylistText, Template | "seen" | "unfit">();

/**
 * The playlist with `query` after each URI, as gzip. Compressing it for each viewer would cost more than sending the
 * media does. But viewers' copies differ only in the query, and deflate writes a repeat as a reference to earlier text.
 * So the start is stored as it is, up to the end of the first query, and the compressed rest is the same for everyone.
 */
export function gzipPlaylist(playlist: PlaylistText, query: string): Uint8Array {
  const text = playlist.join(query);
  const queryBytes = encodeUtf8(query);
  let template = templates.get(playlist);
  if (fflate === undefined) loadDeflate();
  else if (template === undefined) templates.set(playlist, "seen");
  else if (template === "seen") templates.set(playlist, template = templateOf(playlist, queryBytes.length) ?? "unfit");
  if (typeof template !== "object" || template.queryBytes !== queryBytes.length) return gzipSync(text, FAST);
  return filled(template, queryBytes, crc32(text));
}

function templateOf(playlist: PlaylistText, queryBytes: number): Template | undefined {
  // Bytes that no playlist has, so that nothing but a later query refers to the first.
  const standIn = Uint8Array.from({ length: queryBytes }, (_, at) => 0x80 + at % 0x80);
  const pieces = playlist.map(encodeUtf8);
  const joinedBy = (query: Uint8Array) =>
    concatBytes(pieces.flatMap((piece, at) => at === 0 ? [piece] : [query, piece]));
  const whole = joinedBy(standIn);
  const storedBytes = pieces[0].length + queryBytes;
  if (pieces.length < 2 || storedBytes > MAX_STORED_BYTES) return undefined;
  const start = whole.subarray(0, storedBytes);
  const bytes = concatBytes([
    GZIP_HEADER,
    [0, storedBytes, storedBytes >> 8, ~storedBytes, ~storedBytes >> 8],
    start,
    // The runtime's own deflate ignores a dictionary.
    fflate!.deflateSync(whole.subarray(storedBytes), { dictionary: start, mem: 4 }),
    new Uint8Array(TRAILER_BYTES),
  ]);
  new DataView(bytes.buffer).setUint32(bytes.length - 4, whole.length, true);
  const template = { bytes, queryAt: GZIP_HEADER.length + STORED_HEADER_BYTES + pieces[0].length, queryBytes };
  // Deflate is free to spell a repeat out. A query that differs in every byte shows whether it has.
  const trial = standIn.map((byte) => byte ^ 0x40);
  try {
    const expected = joinedBy(trial);
    return equalBytes(gunzipSync(filled(template, trial, crc32(expected))), expected) ? template : undefined;
  } catch {
    return undefined;
  }
}

function filled({ bytes, queryAt }: Template, query: Uint8Array, checksum: number): Uint8Array {
  const copy = bytes.slice();
  copy.set(query, queryAt);
  for (let at = 0; at < 4; at++) copy[copy.length - TRAILER_BYTES + at] = checksum >>> 8 * at;
  return copy;
}
