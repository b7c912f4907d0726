/** SRTP and SRTCP (RFC 3711), with AES-128-GCM (RFC 7714) or with AES-128 in counter mode and HMAC-SHA1. */

import { createCipheriv, createHmac, timingSafeEqual } from "node:crypto";
import { joinBytes } from "../../../base/bytes.ts";
import {
  RTP_HEADER_BYTES,
  type RtpHeader,
  rtpHeaderLength,
  setUint32,
  uint16At,
  uint32At,
  unwrapSequence,
  writeRtpHeader,
} from "../../../media/rtp/rtp_packet.ts";
import { type AesGcm, TAG_BYTES } from "../../../net/aes_gcm.ts";
import type { RecordKeys } from "./dtls_records.ts";

export interface SrtpProfile {
  /** As DTLS negotiates it. */
  readonly code: number;
  readonly isGcm: boolean;
  readonly saltBytes: number;
  readonly tagBytes: number;
}

/** GCM comes first, because it is the one that the tuned path speeds up. */
export const SRTP_PROFILES: readonly SrtpProfile[] = [
  { code: 7, isGcm: true, saltBytes: 12, tagBytes: TAG_BYTES },
  { code: 1, isGcm: false, saltBytes: 14, tagBytes: 10 },
];

export interface SrtpKeys {
  readonly profile: SrtpProfile;
  readonly own: RecordKeys;
  readonly peer: RecordKeys;
}

/** The largest payload that `protectRtp` takes. */
export const MAX_PROTECTED_BYTES = 4000;
/** How far behind the newest a packet may be. One that is sent again keeps its number, so this must cover those. */
const REPLAY_WINDOW = 2048;
const MAX_SOURCES = 32;
const [RTCP_HEADER_BYTES, INDEX_BYTES, ENCRYPTED_FLAG] = [8, 4, 0x80000000];
/** The labels of key derivation. Each is followed by those of the authentication key and of the salt. */
const [RTP_LABEL, RTCP_LABEL] = [0, 3];
const NOTHING = new Uint8Array();

// Every outgoing RTP packet of every peer is built here, so sending allocates next to nothing.
const scratch = new Uint8Array(new ArrayBuffer(RTP_HEADER_BYTES + MAX_PROTECTED_BYTES + TAG_BYTES));
const [scratchHeader, scratchBody] = [scratch.subarray(0, RTP_HEADER_BYTES), scratch.subarray(RTP_HEADER_BYTES)];

/** One peer's keys, in both directions. */
export class Srtp {
  readonly #profile: SrtpProfile;
  readonly #ciphers: Record<"rtpOut" | "rtcpOut" | "rtpIn" | "rtcpIn", PacketCipher>;
  readonly #rtpWindows = new Map<number, ReplayWindow>();
  readonly #rtcpWindows = new Map<number, ReplayWindow>();
  #rtcpIndex = 0;

  constructor({ profile, own, peer }: SrtpKeys, makeGcm: (key: Uint8Array) => AesGcm) {
    const cipher = (keys: RecordKeys, label: number) => new PacketCipher(profile, keys, label, makeGcm);
    this.#profile = profile;
    this.#ciphers = {
      rtpOut: cipher(own, RTP_LABEL),
      rtcpOut: cipher(own, RTCP_LABEL),
      rtpIn: cipher(peer, RTP_LABEL),
      rtcpIn: cipher(peer, RTCP_LABEL),
    };
  }

  /**
   * `header.sequence` must not be wrapped, and may be used again only for the same packet. The result is overwritten by
   * the next call, for any peer.
   */
  protectRtp(header: RtpHeader, payload: Uint8Array): Uint8Array {
    const { ssrc, sequence } = header;
    writeRtpHeader(scratchHeader, header);
    const trailer = this.#profile.isGcm ? NOTHING : wordOf(sequence / 0x10000);
    this.#ciphers.rtpOut.seal(ssrc, sequence, scratchHeader, payload, trailer, scratchBody);
    return scratch.subarray(0, RTP_HEADER_BYTES + payload.length + this.#profile.tagBytes);
  }

  /** Gives a decrypted copy, or `undefined` for a packet that is forged, damaged or replayed. */
  unprotectRtp(packet: Uint8Array): Uint8Array | undefined {
    const { isGcm, tagBytes } = this.#profile;
    const [start, ssrc] = [rtpHeaderLength(packet), uint32At(packet, 8)];
    if (start === undefined || start + tagBytes > packet.length) return undefined;
    const window = this.#rtpWindows.get(ssrc);
    const index = window === undefined ? uint16At(packet, 2) : unwrapSequence(uint16At(packet, 2), window.highest);
    if (window?.hasSeen(index)) return undefined;
    const copy = packet.slice();
    const trailer = isGcm ? NOTHING : wordOf(index / 0x10000);
    const isAuthentic = this.#ciphers.rtpIn.open(ssrc, index, copy.subarray(0, start), copy.subarray(start), trailer);
    return isAuthentic && remember(this.#rtpWindows, ssrc, index) ? copy.subarray(0, -tagBytes) : undefined;
  }

  protectRtcp(packet: Uint8Array): Uint8Array {
    const { isGcm, tagBytes } = this.#profile;
    const index = ++this.#rtcpIndex;
    const trailer = wordOf(ENCRYPTED_FLAG + index);
    const [header, body] = [packet.subarray(0, RTCP_HEADER_BYTES), packet.subarray(RTCP_HEADER_BYTES)];
    const sealed = new Uint8Array(body.length + tagBytes);
    this.#ciphers.rtcpOut.seal(uint32At(packet, 4), index, header, body, trailer, sealed);
    // The two profiles put the index on different sides of the tag.
    if (isGcm) return joinBytes(header, sealed, trailer);
    return joinBytes(header, sealed.subarray(0, body.length), trailer, sealed.subarray(body.length));
  }

  unprotectRtcp(packet: Uint8Array): Uint8Array | undefined {
    const { isGcm, tagBytes } = this.#profile;
    const trailerAt = packet.length - INDEX_BYTES - (isGcm ? 0 : tagBytes);
    const [ssrc, index] = [uint32At(packet, 4), uint32At(packet, trailerAt) - ENCRYPTED_FLAG];
    if (packet.length < RTCP_HEADER_BYTES + INDEX_BYTES + tagBytes || index < 0) return undefined;
    if (this.#rtcpWindows.get(ssrc)?.hasSeen(index)) return undefined;
    const copy = joinBytes(packet.subarray(0, trailerAt), packet.subarray(trailerAt + INDEX_BYTES));
    const [header, sealed] = [copy.subarray(0, RTCP_HEADER_BYTES), copy.subarray(RTCP_HEADER_BYTES)];
    const isAuthentic = this.#ciphers.rtcpIn.open(ssrc, index, header, sealed, wordOf(ENCRYPTED_FLAG + index));
    return isAuthentic && remember(this.#rtcpWindows, ssrc, index) ? copy.subarray(0, -tagBytes) : undefined;
  }

  /** Nothing may be called after this. */
  close(): void {
    for (const cipher of Object.values(this.#ciphers)) cipher.close();
  }
}

/** Encrypts and signs one kind of packet in one direction. `header` and `trailer` are signed but not encrypted. */
class PacketCipher {
  readonly #key: Uint8Array;
  readonly #signingKey: Uint8Array;
  readonly #salt: Uint8Array;
  readonly #iv: Uint8Array;
  readonly #tagBytes: number;
  readonly #gcm: AesGcm | undefined;

  constructor(profile: SrtpProfile, master: RecordKeys, label: number, makeGcm: (key: Uint8Array) => AesGcm) {
    const derive = (label: number, lengthBytes: number) => {
      const iv = new Uint8Array(16);
      iv.set(master.salt);
      iv[7] ^= label;
      return new Uint8Array(counterMode(master.key, iv, new Uint8Array(lengthBytes)));
    };
    this.#key = derive(label, 16);
    this.#signingKey = derive(label + 1, 20);
    this.#salt = derive(label + 2, profile.saltBytes);
    this.#iv = new Uint8Array(new ArrayBuffer(profile.isGcm ? 12 : 16));
    this.#tagBytes = profile.tagBytes;
    this.#gcm = profile.isGcm ? makeGcm(this.#key) : undefined;
  }

  /** Writes the encrypted body and then the tag. */
  seal(ssrc: number, index: number, header: Uint8Array, body: Uint8Array, trailer: Uint8Array, into: Uint8Array): void {
    const iv = this.#ivFor(ssrc, index);
    if (this.#gcm) return this.#gcm.seal(iv, trailer.length === 0 ? header : joinBytes(header, trailer), body, into);
    const encrypted = counterMode(this.#key, iv, body);
    into.set(encrypted);
    into.set(this.#tagOf(header, encrypted, trailer), body.length);
  }

  /** Decrypts the body and its tag in place, and says whether the tag was right. */
  open(ssrc: number, index: number, header: Uint8Array, sealed: Uint8Array, trailer: Uint8Array): boolean {
    const iv = this.#ivFor(ssrc, index);
    if (this.#gcm) return this.#gcm.open(iv, trailer.length === 0 ? header : joinBytes(header, trailer), sealed);
    const body = sealed.subarray(0, -this.#tagBytes);
    if (!timingSafeEqual(this.#tagOf(header, body, trailer), sealed.subarray(body.length))) return false;
    sealed.set(counterMode(this.#key, iv, body));
    return true;
  }

  close(): void {
    this.#gcm?.close();
  }

  /** The salt, with the source and the 48-bit index mixed into its last ten bytes. */
  #ivFor(ssrc: number, index: number): Uint8Array {
    const [iv, salt] = [this.#iv, this.#salt];
    const end = salt.length;
    iv[0] =
      iv[1] =
      iv[2] =
      iv[3] =
        0;
    setUint32(iv, end - 10, ssrc);
    setUint32(iv, end - 6, index / 0x10000);
    iv[end - 2] = index >> 8;
    iv[end - 1] = index;
    for (let at = 0; at < end; at++) iv[at] ^= salt[at];
    return iv;
  }

  #tagOf(header: Uint8Array, body: Uint8Array, trailer: Uint8Array): Uint8Array {
    return createHmac("sha1", this.#signingKey).update(joinBytes(header, body, trailer)).digest().subarray(
      0,
      this.#tagBytes,
    );
  }
}

/** Which of a source's latest packets have been accepted. */
class ReplayWindow {
  readonly #isSeen = new Uint8Array(REPLAY_WINDOW);

  constructor(public highest: number) {}

  hasSeen(index: number): boolean {
    if (index > this.highest) return false;
    return index < 0 || index <= this.highest - REPLAY_WINDOW || this.#isSeen[index % REPLAY_WINDOW] === 1;
  }

  add(index: number): void {
    for (let at = Math.max(this.highest + 1, index - REPLAY_WINDOW); at < index; at++) {
      this.#isSeen[at % REPLAY_WINDOW] = 0;
    }
    this.highest = Math.max(this.highest, index);
    this.#isSeen[index % REPLAY_WINDOW] = 1;
  }
}

/** Gives false for one source too many, whose replays could not be told. */
function remember(windows: Map<number, ReplayWindow>, ssrc: number, index: number): boolean {
  if (!windows.has(ssrc) && windows.size < MAX_SOURCES) windows.set(ssrc, new ReplayWindow(index));
  windows.get(ssrc)?.add(index);
  return windows.has(ssrc);
}

function counterMode(key: Uint8Array, iv: Uint8Array, bytes: Uint8Array): Uint8Array {
  const cipher = createCipheriv("aes-128-ctr", key, iv);
  const result = cipher.update(bytes);
  cipher.final();
  return result;
}

function wordOf(value: number): Uint8Array {
  const word = new Uint8Array(4);
  setUint32(word, 0, value);
  return word;
}
