import type { ByteSource } from "../media_file.ts";
import { readTextFrames } from "./id3_frames.ts";
import { readId3v1Bytes } from "./tag_bounds.ts";

/** The names that Flash gives to the common tags, and the frames that each may come from, best first. */
const FLASH_NAMES: Readonly<Record<string, readonly string[]>> = {
  songtitle: ["TIT2", "TT2"],
  artist: ["TPE1", "TP1"],
  album: ["TALB", "TAL"],
  year: ["TYER", "TYE", "TDRC"],
  genre: ["TCON", "TCO"],
  comment: ["COMM", "COM"],
  track: ["TRCK", "TRK"],
};

const LATIN1 = 0;
const UTF16_WITH_MARK = 1;
const UTF16_BIG_ENDIAN = 2;
const UTF8 = 3;
const LANGUAGE_BYTES = 3;
const NO_GENRE = 255;

/**
 * Reads a file's ID3 tags as the argument of `onId3`: Flash's names, and each version 2 text frame under its own id.
 * Version 2 wins over version 1. A damaged tag gives what precedes the damage, and a file with no tags gives `{}`.
 */
export async function readId3(source: ByteSource): Promise<Record<string, string>> {
  const tags = parseId3v1(await readId3v1Bytes(source));
  const frames: Record<string, string> = {};
  for await (const { id, body } of readTextFrames(source)) {
    const isComment = id.startsWith("COM");
    const strings = decodeStrings(body.subarray(isComment ? 1 + LANGUAGE_BYTES : 1), body[0]);
    const description = isComment || id === "TXXX" || id === "TXX" ? strings.shift() ?? "" : "";
    const text = strings.filter((value) => value !== "").join("/");
    // iTunes keeps its loudness and gap figures in comments.
    if (text === "" || (isComment && description.startsWith("iTun"))) continue;
    if (!(id in frames) || (isComment && description === "")) frames[id] = text;
    // ffmpeg writes its comment as a user-defined frame.
    if (description === "comment") tags.comment = text;
  }
  for (const [name, ids] of Object.entries(FLASH_NAMES)) {
    const id = ids.find((candidate) => candidate in frames);
    if (id) tags[name] = id === "TDRC" ? frames[id].slice(0, "yyyy".length) : frames[id];
  }
  return { ...tags, ...frames };
}

function parseId3v1(tag: Uint8Array | undefined): Record<string, string> {
  if (!tag) return {};
  const text = (from: number, to: number) => decodeStrings(tag.subarray(from, to), LATIN1)[0].trim();
  const fields = {
    songtitle: text(3, 33),
    artist: text(33, 63),
    album: text(63, 93),
    year: text(93, 97),
    comment: text(97, 127),
    // Version 1.1 ends the comment early and puts the track in its last byte.
    track: tag[125] === 0 && tag[126] !== 0 ? String(tag[126]) : "",
    genre: tag[127] === NO_GENRE ? "" : String(tag[127]),
  };
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== ""));
}

/** Splits at the terminators. An unknown encoding gives nothing. */
function decodeStrings(bytes: Uint8Array, encoding: number): string[] {
  if (encoding === LATIN1) return new TextDecoder("latin1").decode(bytes).split("\0");
  if (encoding === UTF8) return new TextDecoder().decode(bytes).split("\0");
  if (encoding !== UTF16_WITH_MARK && encoding !== UTF16_BIG_ENDIAN) return [];
  // Each string may have its own byte order mark; one without goes on in the order of the string before.
  const strings: string[] = [];
  let label = encoding === UTF16_BIG_ENDIAN ? "utf-16be" : "utf-16le";
  for (let start = 0, end = 0; end <= bytes.length; end += 2) {
    if (end + 1 < bytes.length && (bytes[end] !== 0 || bytes[end + 1] !== 0)) continue;
    if (bytes[start] === 0xfe && bytes[start + 1] === 0xff) label = "utf-16be";
    if (bytes[start] === 0xff && bytes[start + 1] === 0xfe) label = "utf-16le";
    strings.push(new TextDecoder(label).decode(bytes.subarray(start, end)));
    start = end + 2;
  }
  return strings;
}
