/** The handshake messages of TLS 1.2 (RFC 5246) that DTLS-SRTP needs, and its key derivation. */

import { createHmac, verify, X509Certificate } from "node:crypto";
import { bigEndian, type ByteReader, type Bytes, concatBytes, joinBytes } from "../../../base/bytes.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { DTLS_1_2 } from "./dtls_records.ts";

export const Message = {
  clientHello: 1,
  serverHello: 2,
  cookieRequest: 3,
  certificate: 11,
  serverKey: 12,
  certificateRequest: 13,
  serverDone: 14,
  certificateVerify: 15,
  clientKey: 16,
  finished: 20,
} as const;
export const Extension = {
  curves: 10,
  points: 11,
  signatures: 13,
  srtp: 14,
  sessionHash: 23,
  renegotiation: 0xff01,
} as const;
/** ECDHE with AES-128-GCM, for a server with an ECDSA key, as ours is, and for one with an RSA key. */
export const [ECDSA_SUITE, RSA_SUITE] = [0xc02b, 0xc02f];
/** SHA-256 with ECDSA, and with RSA. RFC 8827 requires the first, and P-256, of every WebRTC endpoint. */
export const SIGNATURES = [0x0403, 0x0401];
export const P_256 = 23;
export const RANDOM_BYTES = 32;

export interface Hello {
  readonly random: Uint8Array;
  /** A server's hello has one. */
  readonly suites: readonly number[];
  readonly extensions: ReadonlyMap<number, Bytes>;
}

/** The bytes behind their length. */
export function vector(lengthBytes: number, ...parts: Bytes[]): Uint8Array {
  const body = concatBytes(parts);
  return joinBytes(bigEndian(body.length, lengthBytes), body);
}

export function codeList(codes: readonly number[]): Uint8Array {
  return vector(2, ...codes.map((code) => bigEndian(code, 2)));
}

export function readCodeList(reader: ByteReader): number[] {
  return Array.from({ length: Math.min(reader.u16(), reader.remaining) >> 1 }, () => reader.u16());
}

/** Only a client's hello has a `cookie`, which is empty until the server has asked for one. */
export function encodeHello({ random, suites, extensions }: Hello, cookie?: Bytes): Uint8Array {
  const choices = cookie === undefined ? [bigEndian(suites[0], 2), [0]] : [vector(1, cookie), codeList(suites), [1, 0]];
  const list = [...extensions].flatMap(([type, value]) => [bigEndian(type, 2), vector(2, value)]);
  return joinBytes(DTLS_1_2, random, [0], ...choices, vector(2, ...list));
}

export function readHello(reader: ByteReader, isClients: boolean): Hello {
  // DTLS counts its versions downwards.
  if (reader.u16() > (DTLS_1_2[0] << 8 | DTLS_1_2[1])) throw new ProtocolError("The peer does not speak DTLS 1.2");
  const random = reader.bytes(RANDOM_BYTES);
  reader.bytes(reader.u8()); // The session's id.
  if (isClients) reader.bytes(reader.u8()); // The cookie.
  const suites = isClients ? readCodeList(reader) : [reader.u16()];
  reader.bytes(isClients ? reader.u8() : 1); // Compression.
  const extensions = new Map<number, Bytes>();
  if (reader.remaining > 0) reader.u16();
  while (reader.remaining > 0) extensions.set(reader.u16(), reader.bytes(reader.u16()));
  return { random, suites, extensions };
}

/** Reads a signature, and throws unless the owner of the certificate has made it for these bytes. */
export function checkSignature(reader: ByteReader, signed: Uint8Array, certificate: Uint8Array): void {
  const [algorithm, signature] = [reader.u16(), reader.bytes(reader.u16())];
  let isValid = false;
  try {
    isValid = SIGNATURES.includes(algorithm) &&
      verify("sha256", signed, new X509Certificate(certificate).publicKey, signature);
  } catch {
    // A certificate or a signature that cannot be read proves nothing.
  }
  if (!isValid) throw new ProtocolError("The peer's DTLS signature does not match its certificate");
}

/** TLS 1.2's pseudorandom function, with SHA-256. */
export function derive(secret: Uint8Array, label: string, seed: Uint8Array, lengthBytes: number): Uint8Array {
  const mac = (...parts: Bytes[]): Uint8Array => createHmac("sha256", secret).update(concatBytes(parts)).digest();
  const blocks: Uint8Array[] = [];
  for (let chain = mac(label, seed); 32 * blocks.length < lengthBytes; chain = mac(chain)) {
    blocks.push(mac(chain, label, seed));
  }
  return concatBytes(blocks).subarray(0, lengthBytes);
}
