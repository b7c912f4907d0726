/** Supplemental enhancement information, whose messages have the same framing in H.264 and HEVC. */

import type { Packet } from "../packet.ts";
import { nalSyntaxOf } from "./common/nal_codecs.ts";
import { LENGTH_BYTES, lengthBefore } from "./nal.ts";

const SeiType = { registeredUserData: 4, recoveryPoint: 6 } as const;
/** The United States, ATSC, "GA94", and the code for caption data (ATSC A/53 part 4, 6.2.3). */
const CAPTION_PREFIX = [0xb5, 0x00, 0x31, 0x47, 0x41, 0x39, 0x34, 0x03];
/** Real units hold a few messages. */
const MAX_MESSAGES = 64;

/**
 * Gives the offset of the payload of the first message of this type in `bytes[from, end)`, or -1. `from` is just after
 * the NAL unit's header. If there is a `prefix`, the payload must start with it. Nothing is copied.
 */
function findSeiMessage(
  bytes: Uint8Array,
  from: number,
  end: number,
  type: number,
  prefix: readonly number[] = [],
): number {
  let at = from;
  const next = (): number => {
    // Skips the byte that an encoder inserts to keep the data from looking like a start code.
    if (bytes[at] === 3 && bytes[at - 1] === 0 && bytes[at - 2] === 0) at++;
    return at < end ? bytes[at++] : 0;
  };
  const number = (): number => {
    let value = 0;
    for (let byte = 255; byte === 255; value += byte) byte = next();
    return value;
  };
  for (let count = 0; count < MAX_MESSAGES && at + 2 < end; count++) {
    const found = number();
    let leftBytes = number();
    if (found === type && at < end && prefix.every((byte, index) => bytes[at + index] === byte)) return at;
    // Only the trailing byte can follow a message that fills the unit, so there is no need to walk through it.
    if (at + leftBytes + 2 >= end) break;
    while (leftBytes-- > 0) next();
  }
  return -1;
}

/** `bytes[from, end)` is an SEI unit without its header. */
export function hasRecoveryPoint(bytes: Uint8Array, from: number, end: number): boolean {
  return findSeiMessage(bytes, from, end, SeiType.recoveryPoint) >= 0;
}

/** Whether this H.264 or HEVC frame, which has passed `Intake`, holds CEA-608 or CEA-708 caption data. */
export function carriesCaptions({ track, payload: { bytes, dataAt } }: Packet): boolean {
  const syntax = nalSyntaxOf(track.codec);
  for (let at = dataAt + LENGTH_BYTES; syntax !== undefined && at < bytes.length;) {
    const end = at + lengthBefore(bytes, at);
    const kind = syntax.kindAt(bytes, at);
    // Captions come before the picture's first slice.
    if (end > bytes.length || kind === "slice" || kind === "invalid") return false;
    const from = at + syntax.headerBytes;
    if (kind === "sei" && findSeiMessage(bytes, from, end, SeiType.registeredUserData, CAPTION_PREFIX) >= 0) {
      return true;
    }
    at = end + LENGTH_BYTES;
  }
  return false;
}
