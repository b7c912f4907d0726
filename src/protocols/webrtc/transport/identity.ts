/** The certificates of DTLS. Nobody signs them: each side learns the other's fingerprint from its SDP. */

import { createHash, generateKeyPairSync, type KeyObject, randomBytes, sign } from "node:crypto";
import { bigEndian, type Bytes, concatBytes } from "../../../base/bytes.ts";

export interface Identity {
  /** In DER. */
  readonly certificate: Uint8Array;
  readonly privateKey: KeyObject;
  readonly fingerprint: string;
}

const Der = { integer: 2, bits: 3, oid: 6, text: 12, time: 23, sequence: 0x30, set: 0x31 } as const;
const ECDSA_WITH_SHA256 = [0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2];
const COMMON_NAME = [0x55, 4, 3];

export const FINGERPRINT = /^sha-(256|384|512) [0-9a-f:]+$/i;

/** Makes a P-256 key and a self-signed certificate for it. */
export function makeIdentity(): Identity {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const algorithm = der(Der.sequence, der(Der.oid, ECDSA_WITH_SHA256));
  const name = der(
    Der.sequence,
    der(Der.set, der(Der.sequence, der(Der.oid, COMMON_NAME), der(Der.text, "afterglow"))),
  );
  const serial = der(Der.integer, [1], randomBytes(8));
  const validity = der(Der.sequence, der(Der.time, "200101000000Z"), der(Der.time, "491231000000Z"));
  const body = der(
    Der.sequence,
    serial,
    algorithm,
    name,
    validity,
    name,
    publicKey.export({ type: "spki", format: "der" }),
  );
  const certificate = der(Der.sequence, body, algorithm, der(Der.bits, [0], sign("sha256", body, privateKey)));
  return { certificate, privateKey, fingerprint: fingerprintOf(certificate, "sha-256") };
}

/** `fingerprint` is as SDP gives it, and matches `FINGERPRINT`. */
export function hasFingerprint(certificate: Uint8Array, fingerprint: string): boolean {
  const expected = fingerprint.toLowerCase();
  return fingerprintOf(certificate, expected.split(" ")[0]).toLowerCase() === expected;
}

function fingerprintOf(certificate: Uint8Array, hash: string): string {
  const digest = createHash(hash.replace("-", "")).update(certificate).digest("hex");
  return `${hash} ${digest.toUpperCase().match(/../g)!.join(":")}`;
}

function der(tag: number, ...parts: Bytes[]): Uint8Array {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const lengthBytes = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, ...bigEndian(length, 2)];
  return concatBytes([[tag], lengthBytes, ...parts]);
}
