import assert from "node:assert/strict";

/** FLV as the tests read and write it, apart from the server's own code. */
export interface Tag {
  type: number;
  timeMs: number;
  payload: Uint8Array;
}

export function parseFlv(file: Uint8Array): (Tag & { offset: number })[] {
  const view = new DataView(file.buffer, file.byteOffset);
  const tags = [];
  for (let offset = 13; offset + 11 <= file.length;) {
    const size = view.getUint32(offset) & 0xffffff;
    if (offset + 11 + size > file.length) break;
    const timeMs = (view.getUint32(offset + 4) >>> 8) + file[offset + 7] * 2 ** 24;
    tags.push({ type: file[offset], timeMs, payload: file.slice(offset + 11, offset + 11 + size), offset });
    offset += 15 + size;
  }
  return tags;
}

export function mediaOf(file: Uint8Array): Tag[] {
  return parseFlv(file).filter(({ type }) => type !== 18).map(({ type, timeMs, payload }) => ({
    type,
    timeMs,
    payload,
  }));
}

export function buildFlv(tags: Tag[]): Uint8Array {
  const file = new Uint8Array(tags.reduce((sum, { payload }) => sum + 15 + payload.length, 13));
  const view = new DataView(file.buffer);
  file.set([
    0x46,
    0x4c,
    0x56,
    1,
    tags.reduce((flags, { type }) => flags | (type === 8 ? 4 : type === 9 ? 1 : 0), 0),
    0,
    0,
    0,
    9,
  ]);
  let at = 13;
  for (const { type, timeMs, payload } of tags) {
    view.setUint32(at, type << 24 | payload.length);
    view.setUint32(at + 4, timeMs << 8 | timeMs >>> 24);
    file.set(payload, at + 11);
    view.setUint32(at + 11 + payload.length, 11 + payload.length);
    at += 15 + payload.length;
  }
  return file;
}

let serial = 0;

/** Looks like H.264 or AAC to the server, and is like no other. */
function made(type: number, head: number[], timeMs: number, sizeBytes: number): Tag {
  const payload = new Uint8Array(sizeBytes).fill(++serial);
  payload.set(head);
  new DataView(payload.buffer).setUint32(sizeBytes - 4, serial);
  return { type, timeMs, payload };
}

export const videoHeader = (timeMs = 0) => made(9, [0x17, 0, 0, 0, 0], timeMs, 16);
export const audioHeader = (timeMs = 0) => made(8, [0xaf, 0], timeMs, 8);
export const keyframe = (timeMs: number, sizeBytes = 64) => made(9, [0x17, 1, 0, 0, 0], timeMs, sizeBytes);
export const picture = (timeMs: number, sizeBytes = 32) => made(9, [0x27, 1, 0, 0, 0], timeMs, sizeBytes);
export const sound = (timeMs: number, sizeBytes = 16) => made(8, [0xaf, 1], timeMs, sizeBytes);

export const isFrame = ({ type, payload }: Tag) => (type === 8 || type === 9) && payload[1] === 1;
export const isKeyframe = ({ type, payload }: Tag) => type === 9 && payload[0] === 0x17 && payload[1] === 1;
export const payloads = (tags: Tag[]) => tags.map(({ payload }) => payload.toHex());
export const times = (tags: Tag[]) => tags.map(({ timeMs }) => timeMs);
export const sameAs = (tag: Tag) => (other: Tag) =>
  other.payload.length === tag.payload.length && other.payload.toHex() === tag.payload.toHex();

/** Both headers, then ten pictures and ten sounds a second, with a keyframe each second. */
export function madeUpClip(seconds: number, frameBytes = 32): Tag[] {
  const frames = Array.from(
    { length: seconds * 10 },
    (_, at) => [(at % 10 === 0 ? keyframe : picture)(at * 100, frameBytes), sound(at * 100)],
  );
  return [videoHeader(), audioHeader(), ...frames.flat()];
}

/** Each track's frames move forward, with no gap longer than `maxStepMs`. */
export function assertRising(tags: Tag[], maxStepMs = 500) {
  for (const type of [8, 9]) {
    const track = times(tags.filter((tag) => tag.type === type && isFrame(tag)));
    for (let at = 1; at < track.length; at++) {
      assert.ok(
        track[at] > track[at - 1] && track[at] - track[at - 1] <= maxStepMs,
        `Type ${type} goes from ${track[at - 1]} to ${track[at]} ms`,
      );
    }
  }
}
