/** Turns a clean stream into what odd encoders send. It uses none of the server's own parsers. */

import { concatBytes } from "../../src/base/bytes.ts";
import type { Tag } from "./flv.ts";

type Change = (tags: Tag[]) => Tag[];

const isHevc = ({ payload }: Tag) => payload[0] >= 0x80;
const isVideoHeader = (tag: Tag) => tag.type === 9 && (isHevc(tag) ? tag.payload[0] & 15 : tag.payload[1]) === 0;
export const isPicture = (tag: Tag) => tag.type === 9 && (isHevc(tag) ? tag.payload[0] & 15 : tag.payload[1]) === 1;
export const isFlagged = (tag: Tag) => isPicture(tag) && (tag.payload[0] >> 4 & 7) === 1;
const isAudioHeader = ({ type, payload }: Tag) => type === 8 && payload[1] === 0;
const prefixBytes = (tag: Tag) => tag.type === 8 ? 2 : isHevc(tag) && isPicture(tag) ? 8 : 5;
const dataOf = (tag: Tag) => tag.payload.subarray(prefixBytes(tag));
const withData = (tag: Tag, data: ArrayLike<number>): Tag => ({
  ...tag,
  payload: concatBytes([tag.payload.subarray(0, prefixBytes(tag)), Uint8Array.from(data)]),
});
const number = (bytes: Uint8Array) => bytes.reduce((sum, byte) => sum * 256 + byte, 0);

export function unitsOf(tag: Tag): Uint8Array[] {
  const [data, units] = [dataOf(tag), [] as Uint8Array[]];
  for (let at = 0; at < data.length; at += 4 + units.at(-1)!.length) {
    units.push(data.subarray(at + 4, at + 4 + number(data.subarray(at, at + 4))));
  }
  return units;
}

export function setsOf(header: Tag): Uint8Array[] {
  const [data, sets] = [dataOf(header), [] as Uint8Array[]];
  let at = isHevc(header) ? 23 : 5;
  for (let list = 0; list < (isHevc(header) ? 3 : 2); list++) {
    at += isHevc(header) ? 3 : 1;
    for (let left = data[at - 1] & 31; left > 0; left--, at += 2 + sets.at(-1)!.length) {
      sets.push(data.subarray(at + 2, at + 2 + number(data.subarray(at, at + 2))));
    }
  }
  return sets;
}

const lengths = (size: number) => (units: Uint8Array[]) =>
  concatBytes(
    units.flatMap((unit) => [[24, 16, 8, 0].slice(4 - size).map((shift) => unit.length >> shift & 255), unit]),
  );
const codes = (...sizes: number[]) => (units: Uint8Array[]) =>
  concatBytes(units.flatMap((unit, at) => [[...Array(sizes[at % sizes.length] - 1).fill(0), 1], unit]));

/** The video as a raw stream, which ffmpeg reads in both codecs. */
export const toAnnexB = (tags: Tag[]) =>
  codes(4)(tags.flatMap((tag) => isVideoHeader(tag) ? setsOf(tag) : isPicture(tag) ? unitsOf(tag) : []));

const all = (...changes: Change[]): Change => (tags) => changes.reduce((changed, change) => change(changed), tags);
const each = (matches: (tag: Tag) => boolean, change: (tag: Tag, tags: Tag[]) => Tag | Tag[]): Change => (tags) =>
  tags.flatMap((tag) => matches(tag) ? change(tag, tags) : tag);
const framed = (frame: (units: Uint8Array[]) => Uint8Array, matches = isPicture) =>
  each(matches, (tag) => withData(tag, frame(unitsOf(tag))));
const flagged = (type: number) =>
  each(isPicture, (tag) => ({ ...tag, payload: tag.payload.with(0, tag.payload[0] & 0x8f | type << 4) }));
const header = (change: (tag: Tag) => ArrayLike<number>) => each(isVideoHeader, (tag) => withData(tag, change(tag)));
const claiming = (size: number) =>
  header((tag) => dataOf(tag).with(isHevc(tag) ? 21 : 4, dataOf(tag)[isHevc(tag) ? 21 : 4] & 0xfc | size - 1));
const noHeader = each(isVideoHeader, () => []);
const inBand = (where: "every keyframe" | "the first") =>
  each(
    isFlagged,
    (tag, tags) =>
      where === "the first" && tag !== tags.find(isFlagged)
        ? tag
        : withData(tag, lengths(4)([...setsOf(tags.find(isVideoHeader)!), ...unitsOf(tag)])),
  );
const apart = each(isPicture, (tag) => unitsOf(tag).map((unit) => withData(tag, lengths(4)([unit]))));

/** `other` is a stream of the same codec at another size. Each row has the notice that it must draw. */
export function videoOddities(other: Tag[]): [name: string, notice: string, change: Change][] {
  const stale = header(() => dataOf(other.find(isVideoHeader)!));
  const everywhere = inBand("every keyframe");
  const repeated = each(isFlagged, (tag, tags) => [{ ...tags.find(isVideoHeader)!, timeMs: tag.timeMs }, tag]);
  const empty = header(() => []);
  return [
    ["no keyframe flags", "unflagged-keyframes", flagged(2)],
    ["every frame flagged", "false-keyframes", flagged(1)],
    ["4-byte start codes", "start-codes", framed(codes(4))],
    ["3-byte start codes", "start-codes", framed(codes(3))],
    ["mixed start codes", "start-codes", framed(codes(5, 3, 4))],
    ["start codes in keyframes alone", "start-codes", framed(codes(3), isFlagged)],
    ["start codes behind one length", "start-codes", framed((units) => lengths(4)([codes(4)(units).subarray(4)]))],
    [
      "a start code after each length",
      "start-codes",
      framed((units) => lengths(4)(units.map((unit) => codes(4)([unit])))),
    ],
    ["2-byte lengths", "length-size", all(framed(lengths(2)), claiming(2))],
    ["2-byte lengths that are said to have 4", "length-size", framed(lengths(2))],
    ["4-byte lengths that are said to have 1", "length-size", claiming(1)],
    ["4-byte lengths that are said to have 2", "length-size", claiming(2)],
    [
      "1-byte lengths where they fit",
      "length-size",
      framed(lengths(1), (tag) => isPicture(tag) && tag.payload.length < 255),
    ],
    [
      "empty units",
      "empty-units",
      each(isPicture, (tag) => [withData(tag, [0, 0, 0, 0, ...dataOf(tag)]), withData(tag, [0, 0, 0, 0])]),
    ],
    ["Annex B in the header", "malformed-header", header((tag) => codes(4, 3)(setsOf(tag)))],
    [
      "a header for each set",
      "malformed-header",
      each(isVideoHeader, (tag) => setsOf(tag).map((set) => withData(tag, codes(4)([set])))),
    ],
    ["an empty header, and start codes", "missing-header", all(everywhere, framed(codes(4)), empty)],
    [
      "an empty header before each keyframe",
      "empty-header",
      each(isFlagged, (tag, tags) => [{ ...empty([tags.find(isVideoHeader)!])[0], timeMs: tag.timeMs }, tag]),
    ],
    ["no header", "missing-header", all(everywhere, noHeader)],
    ["no header, and 2-byte lengths", "missing-header", all(everywhere, noHeader, framed(lengths(2)))],
    ["sets in the first frame alone", "missing-header", all(inBand("the first"), noHeader)],
    ["a stale header", "stale-header", all(everywhere, stale)],
    ["a stale header before each keyframe", "stale-header", all(inBand("the first"), stale, repeated)],
    ["each unit in its own message", "split-pictures", apart],
    ["sets in messages of their own", "loose-units", all(everywhere, noHeader, apart)],
    ["everything at once", "split-pictures", all(everywhere, stale, apart, framed(codes(3, 4)), flagged(2))],
  ];
}

/** Puts ADTS headers on AAC-LC frames, and `count` frames in each message. */
const adts = (count: number, hasCrc: boolean): Change => (tags) => {
  const [first, second] = dataOf(tags.find(isAudioHeader)!);
  const [rate, channels] = [(first << 1 | second >> 7) & 15, second >> 3 & 15];
  const sounds = tags.filter((tag) => tag.type === 8 && !isAudioHeader(tag));
  const wrap = (tag: Tag) => {
    const size = dataOf(tag).length + (hasCrc ? 9 : 7);
    const head = [0xff, hasCrc ? 0xf0 : 0xf1, 0x40 | rate << 2, channels << 6 | size >> 11, size >> 3 & 255];
    return [...head, size << 5 & 255 | 31, 0xfc, ...hasCrc ? [0xab, 0xcd] : [], ...dataOf(tag)];
  };
  return each((tag) => sounds.includes(tag), (tag) => {
    const at = sounds.indexOf(tag);
    return at % count === 0 ? withData(tag, sounds.slice(at, at + count).flatMap(wrap)) : [];
  })(tags);
};
const audioHeader = (data: number[]) => each(isAudioHeader, (tag) => withData(tag, data));

export const AUDIO_ODDITIES: [name: string, notice: string, change: Change][] = [
  ["ADTS and no header", "missing-header", all(adts(1, false), each(isAudioHeader, () => []))],
  ["ADTS under a right header", "adts", adts(1, false)],
  ["ADTS with checksums, three frames at a time", "adts", all(adts(3, true), audioHeader([]))],
  ["ADTS under a stale header", "stale-header", all(adts(1, false), audioHeader([0x15, 0x90]))],
  ["an ADTS header as the sequence header", "malformed-header", audioHeader([0xff, 0xf1, 0x50, 0x40, 0, 0xff, 0xfc])],
  [
    "an empty header later on",
    "empty-header",
    (tags) => tags.toSpliced(20, 0, { ...withData(tags.find(isAudioHeader)!, []), timeMs: tags[20]?.timeMs ?? 0 }),
  ],
];

/** Puts an SEI with one pair of CEA-608 bytes before the slices of the picture with this number. */
export function withCaption(tags: Tag[], pictureIndex: number): Tag[] {
  const message = [4, 14, 0xb5, 0, 0x31, 0x47, 0x41, 0x39, 0x34, 3, 0x41, 0xff, 0xfc, 0x94, 0x20, 0xff, 0x80];
  const chosen = tags.filter(isPicture)[pictureIndex];
  const sei = Uint8Array.from([...isHevc(chosen) ? [0x4e, 1] : [6], ...message]);
  return framed((units) => lengths(4)([sei, ...units]), (tag) => tag === chosen)(tags);
}
