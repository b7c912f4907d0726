/** The STUN binding messages with which ICE checks an address (RFC 8489 and 8445). */

import { createHmac, timingSafeEqual } from "node:crypto";
import { crc32 } from "node:zlib";
import { bigEndian, type Bytes, concatBytes, encodeUtf8, joinBytes } from "../../../base/bytes.ts";
import { uint16At, uint32At } from "../../../media/rtp/rtp_packet.ts";
import type { UdpAddress } from "../../../net/udp/udp_socket.ts";

const [REQUEST, SUCCESS] = [0x0001, 0x0101];
const Attribute = {
  username: 0x0006,
  integrity: 0x0008,
  mappedAddress: 0x0020,
  priority: 0x0024,
  useCandidate: 0x0025,
  fingerprint: 0x8028,
  controlled: 0x8029,
  controlling: 0x802a,
} as const;
const COOKIE = 0x2112a442;
const FINGERPRINT_MASK = 0x5354554e;
const [HEADER_BYTES, INTEGRITY_BYTES] = [20, 20];
const PEER_REFLEXIVE_PRIORITY = 0x6e001eff;

export interface Binding {
  readonly isRequest: boolean;
  /** In hexadecimal. */
  readonly transaction: string;
  /** The receiver's ICE name, a colon, and the sender's. */
  readonly username: string;
  /** The peer has chosen this path for its media. */
  readonly isNomination: boolean;
  isSignedWith(password: string): boolean;
}

/** Gives `undefined` for anything but a signed request or a signed success. */
export function parseBinding(bytes: Uint8Array): Binding | undefined {
  const type = uint16At(bytes, 0);
  const isStun = uint32At(bytes, 4) === COOKIE && HEADER_BYTES + uint16At(bytes, 2) === bytes.length;
  if (!isStun || (type !== REQUEST && type !== SUCCESS)) return undefined;
  let username = "";
  let isNomination = false;
  for (let at = HEADER_BYTES; at + 4 <= bytes.length;) {
    const attribute = uint16At(bytes, at);
    const value = bytes.subarray(at + 4, at + 4 + uint16At(bytes, at + 2));
    if (attribute === Attribute.username) username = new TextDecoder().decode(value);
    else if (attribute === Attribute.useCandidate) isNomination = true;
    else if (attribute === Attribute.integrity && value.length === INTEGRITY_BYTES) {
      // The signature covers only what comes before it, so nothing after it is read.
      const isSignedWith = (password: string) => timingSafeEqual(signatureOf(bytes.slice(0, at), password), value);
      return {
        isRequest: type === REQUEST,
        transaction: bytes.subarray(8, 20).toHex(),
        username,
        isNomination,
        isSignedWith,
      };
    }
    at += 4 + (value.length + 3 & ~3);
  }
  return undefined;
}

/** The side that `controls` chooses the path, and nominates it in the same request. A server never does. */
export function encodeBindingRequest(
  transaction: string,
  username: string,
  password: string,
  controls = false,
): Uint8Array {
  return encode(REQUEST, transaction, password, [
    attributeOf(Attribute.username, encodeUtf8(username)),
    attributeOf(Attribute.priority, bigEndian(PEER_REFLEXIVE_PRIORITY, 4)),
    attributeOf(controls ? Attribute.controlling : Attribute.controlled, new Uint8Array(8)),
    controls ? attributeOf(Attribute.useCandidate, []) : [],
  ]);
}

export function encodeBindingSuccess(transaction: string, { ip, port }: UdpAddress, password: string): Uint8Array {
  const mask = joinBytes(bigEndian(COOKIE, 4), Uint8Array.fromHex(transaction));
  const address = ipBytes(ip).map((byte, at) => byte ^ mask[at]);
  const value = [0, address.length === 4 ? 1 : 2, ...bigEndian(port ^ COOKIE >>> 16, 2), ...address];
  return encode(SUCCESS, transaction, password, [attributeOf(Attribute.mappedAddress, value)]);
}

function encode(type: number, transaction: string, password: string, attributes: readonly Bytes[]): Uint8Array {
  const start = concatBytes([
    bigEndian(type, 2),
    [0, 0],
    bigEndian(COOKIE, 4),
    Uint8Array.fromHex(transaction),
    ...attributes,
  ]);
  const signed = joinBytes(start, attributeOf(Attribute.integrity, signatureOf(start, password)));
  signed.set(bigEndian(signed.length - HEADER_BYTES + 8, 2), 2);
  return joinBytes(signed, attributeOf(Attribute.fingerprint, bigEndian(crc32(signed) ^ FINGERPRINT_MASK, 4)));
}

/** Changes the length in `start` to that of a message which ends with the signature, as the signature requires. */
function signatureOf(start: Uint8Array, password: string): Uint8Array {
  start.set(bigEndian(start.length - HEADER_BYTES + 4 + INTEGRITY_BYTES, 2), 2);
  return createHmac("sha1", password).update(start).digest();
}

function attributeOf(type: number, value: Bytes): Uint8Array {
  return joinBytes(bigEndian(type, 2), bigEndian(value.length, 2), value, new Uint8Array(-value.length & 3));
}

function ipBytes(ip: string): number[] {
  if (!ip.includes(":")) return ip.split(".").map(Number);
  const [head, tail = []] = ip.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array(Math.max(0, 8 - head.length - tail.length)).fill("0"), ...tail];
  return groups.flatMap((group) => bigEndian(parseInt(group, 16), 2));
}
