/** Finds the NAL units of a frame, however they are framed and whatever the sequence header says of that. */

import { readBigEndian } from "../../base/bytes.ts";
import { type Entry, type NalSyntax, startsPicture } from "../codecs/common/nal_syntax.ts";
import { LENGTH_BYTES, MAX_UNITS, splitAtStartCodes } from "../codecs/nal.ts";
import { hasRecoveryPoint } from "../codecs/sei.ts";
import { isBlank } from "./track_repair.ts";

const ALL_LENGTH_SIZES = [LENGTH_BYTES, 2, 1, 3];

export interface Framed {
  /** None is empty, and each has a valid header. */
  readonly units: readonly Uint8Array[];
  /** `undefined` if the frame has only start codes. */
  readonly lengthBytes: number | undefined;
  /** A frame can have both: some encoders put one length before several units that start codes divide. */
  readonly hasStartCodes: boolean;
  readonly hasEmptyUnits: boolean;
}

/**
 * Tries the size of length field that is expected, then start codes, then the other sizes. Gives `undefined` if no
 * reading accounts for every byte.
 */
export function findUnits(
  syntax: NalSyntax,
  frame: Uint8Array,
  expectedLengthBytes = LENGTH_BYTES,
): Framed | undefined {
  // A start code and a NAL header can look like a length, but that length hardly ever adds up.
  const usual = byLengths(syntax, frame, expectedLengthBytes) ??
    (expectedLengthBytes === LENGTH_BYTES ? undefined : byLengths(syntax, frame, LENGTH_BYTES));
  const delimited = usual?.hasStartCodes === false ? undefined : byStartCodes(syntax, frame);
  if (usual !== undefined && (delimited === undefined || !isFalseLength(syntax, usual, delimited))) return usual;
  if (delimited !== undefined) return delimited;
  for (const lengthBytes of ALL_LENGTH_SIZES) {
    const framed = byLengths(syntax, frame, lengthBytes);
    // Short lengths add up by chance more often, so the units must make sense too.
    if (framed?.units.some((unit) => syntax.kindAt(unit, 0) !== "suffix") && !framed.hasEmptyUnits) return framed;
  }
  return undefined;
}

/**
 * Decides a frame that reads in both ways: `00 00 01 06` is a length of 262, or a start code and an SEI. Only what can
 * open a picture is believed after a start code.
 */
function isFalseLength(syntax: NalSyntax, usual: Framed, delimited: Framed): boolean {
  const opens = ([first]: readonly Uint8Array[]) => {
    const kind = syntax.kindAt(first, 0);
    if (kind === "parameter-set") return syntax.parseSet(first) !== undefined;
    return kind === "slice" ? startsPicture(syntax, first, 0) : kind === "sei" || kind === "delimiter";
  };
  return opens(delimited.units) && !opens(usual.units);
}

function byLengths(syntax: NalSyntax, frame: Uint8Array, lengthBytes: number): Framed | undefined {
  const units: Uint8Array[] = [];
  let [hasStartCodes, hasEmptyUnits] = [false, false];
  for (let at = 0, count = 0; at < frame.length; count++) {
    const sizeBytes = readBigEndian(frame, at, lengthBytes);
    const unit = frame.subarray(at + lengthBytes, at += lengthBytes + sizeBytes);
    if (unit.length < sizeBytes || count === MAX_UNITS) return undefined;
    const parts = splitAtStartCodes(unit);
    if (parts === undefined || units.length + parts.length > MAX_UNITS) return undefined;
    const isDivided = parts.length > 1 || (parts.length === 1 && parts[0].byteOffset !== unit.byteOffset);
    hasStartCodes ||= isDivided;
    hasEmptyUnits ||= parts.length === 0;
    units.push(...isDivided || parts.length === 0 ? parts : [unit]);
  }
  return areValid(syntax, units) ? { units, lengthBytes, hasStartCodes, hasEmptyUnits } : undefined;
}

function byStartCodes(syntax: NalSyntax, frame: Uint8Array): Framed | undefined {
  const oneAt = frame.indexOf(1);
  if (oneAt < 2 || !isBlank(frame.subarray(0, oneAt))) return undefined;
  const units = splitAtStartCodes(frame);
  if (units === undefined || units.length === 0 || !areValid(syntax, units)) return undefined;
  return { units, lengthBytes: undefined, hasStartCodes: true, hasEmptyUnits: false };
}

function areValid(syntax: NalSyntax, units: readonly Uint8Array[]): boolean {
  return units.every((unit) => {
    const kind = syntax.kindAt(unit, 0);
    return kind !== "invalid" && unit.length >= syntax.headerBytes + (kind === "slice" ? 1 : 0);
  });
}

/** How a decoder can start at these units, or `undefined` if they do not hold the start of a picture. */
export function entryOf(syntax: NalSyntax, units: readonly Uint8Array[]): Entry | undefined {
  let isRecoveryPoint = false;
  for (const unit of units) {
    const kind = syntax.kindAt(unit, 0);
    if (kind === "slice" && startsPicture(syntax, unit, 0)) return syntax.entryAt(unit, 0, isRecoveryPoint);
    if (kind === "sei") isRecoveryPoint ||= hasRecoveryPoint(unit, syntax.headerBytes, unit.length);
  }
  return undefined;
}
