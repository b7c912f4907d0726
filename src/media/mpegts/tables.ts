/** The two tables that say what a transport stream holds: the PAT lists its programs, and a PMT lists one program's streams. */

import { bigEndian, type Bytes, concatBytes, equalBytes, joinBytes, readBigEndian } from "../../base/bytes.ts";

export interface Program {
  readonly number: number;
  readonly pmtPid: number;
}

export interface StreamEntry {
  readonly pid: number;
  readonly streamType: number;
  readonly descriptors: readonly Descriptor[];
}

export interface Descriptor {
  readonly tag: number;
  readonly data: Uint8Array;
}

export interface ProgramMap {
  readonly programNumber: number;
  /** The stream whose packets carry the program's clock. */
  readonly pcrPid: number;
  readonly streams: readonly StreamEntry[];
}

const [PAT_TABLE, PMT_TABLE] = [0, 2];
const SECTION_HEADER_BYTES = 8;
const CRC_BYTES = 4;
const STUFFING = 0xff;

/** Collects the sections of one PID, each of which may span packets. A section's length field limits it to 4 KiB. */
export class SectionReader {
  #partial: Uint8Array | undefined;
  #latest: Uint8Array | undefined;
  #isLatestTaken = false;

  /** Gives the sections that this payload completes, except those that only repeat the one before. */
  push(payload: Uint8Array, isStart: boolean): Uint8Array[] {
    const sections: Uint8Array[] = [];
    // A first byte says how much of the payload still belongs to the section before.
    const startAt = isStart ? 1 + payload[0] : payload.length;
    if (this.#partial !== undefined) {
      this.#read(joinBytes(this.#partial, payload.subarray(+isStart, startAt)), sections);
    }
    if (isStart) this.#read(payload.subarray(startAt), sections);
    return sections;
  }

  #read(bytes: Uint8Array, sections: Uint8Array[]): void {
    this.#partial = undefined;
    while (bytes.length > 0 && bytes[0] !== STUFFING) {
      const sizeBytes = 3 + (readBigEndian(bytes, 1, 2) & 0xfff);
      if (sizeBytes > bytes.length) return void (this.#partial = bytes.slice());
      const section = bytes.subarray(0, sizeBytes);
      bytes = bytes.subarray(sizeBytes);
      const isRepeat = equalBytes(section, this.#latest);
      if (isRepeat && this.#isLatestTaken) continue;
      this.#latest = section.slice();
      // Some encoders compute the checksum wrongly. Damage does not repeat itself, so a section that does is believed.
      this.#isLatestTaken = isRepeat || crc32(section) === 0;
      if (this.#isLatestTaken) sections.push(this.#latest);
    }
  }
}

export function decodePat(section: Uint8Array): Program[] | undefined {
  const body = bodyOf(section, PAT_TABLE);
  if (body === undefined) return undefined;
  const programs: Program[] = [];
  for (let at = 0; at + 4 <= body.length; at += 4) {
    programs.push({ number: readBigEndian(body, at, 2), pmtPid: pidAt(body, at + 2) });
  }
  // Number 0 is not a program, but a table about the network.
  return programs.filter(({ number }) => number !== 0);
}

export function decodePmt(section: Uint8Array): ProgramMap | undefined {
  const body = bodyOf(section, PMT_TABLE);
  if (body === undefined) return undefined;
  const streams: StreamEntry[] = [];
  for (let at = 4 + lengthAt(body, 2); at + 5 <= body.length;) {
    const end = at + 5 + lengthAt(body, at + 3);
    streams.push({
      streamType: body[at],
      pid: pidAt(body, at + 1),
      descriptors: decodeDescriptors(body.subarray(at + 5, end)),
    });
    at = end;
  }
  return { programNumber: readBigEndian(section, 3, 2), pcrPid: pidAt(body, 0), streams };
}

export function encodePat({ number, pmtPid }: Program): Uint8Array {
  return encodeSection(PAT_TABLE, 1, 0, [bigEndian(number, 2), encodePid(pmtPid)]);
}

export function encodePmt({ programNumber, pcrPid, streams }: ProgramMap, version: number): Uint8Array {
  const entries = streams.flatMap(({ streamType, pid, descriptors }) => {
    const list = concatBytes(descriptors.flatMap(({ tag, data }) => [[tag, data.length], data]));
    return [[streamType], encodePid(pid), bigEndian(0xf000 | list.length, 2), list];
  });
  return encodeSection(PMT_TABLE, programNumber, version, [encodePid(pcrPid), [0xf0, 0], ...entries]);
}

/** Gives `undefined` for another table, and for one that is announced ahead of its time. */
function bodyOf(section: Uint8Array, tableId: number): Uint8Array | undefined {
  const isCurrent = section[0] === tableId && section.length >= SECTION_HEADER_BYTES + CRC_BYTES && section[5] & 1;
  return isCurrent ? section.subarray(SECTION_HEADER_BYTES, -CRC_BYTES) : undefined;
}

function encodeSection(tableId: number, id: number, version: number, parts: readonly Bytes[]): Uint8Array {
  const body = concatBytes([bigEndian(id, 2), [0xc1 | (version & 31) << 1, 0, 0], ...parts]);
  const section = joinBytes([tableId], bigEndian(0xb000 | body.length + CRC_BYTES, 2), body);
  return joinBytes(section, bigEndian(crc32(section), CRC_BYTES));
}

function decodeDescriptors(list: Uint8Array): Descriptor[] {
  const descriptors: Descriptor[] = [];
  for (let at = 0; at + 2 <= list.length; at += 2 + list[at + 1]) {
    descriptors.push({ tag: list[at], data: list.subarray(at + 2, at + 2 + list[at + 1]) });
  }
  return descriptors;
}

function pidAt(bytes: Uint8Array, at: number): number {
  return readBigEndian(bytes, at, 2) & 0x1fff;
}

function encodePid(pid: number): number[] {
  return bigEndian(0xe000 | pid, 2);
}

function lengthAt(bytes: Uint8Array, at: number): number {
  return readBigEndian(bytes, at, 2) & 0xfff;
}

/** MPEG-2's checksum, which is not the one of zlib. Over a section with its checksum, it is 0. */
function crc32(bytes: Uint8Array): number {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = crc << 1 ^ (crc < 0 ? 0x04c11db7 : 0);
  }
  return crc >>> 0;
}
