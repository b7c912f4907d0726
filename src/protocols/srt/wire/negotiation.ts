/** Both sides of the caller-listener handshake, version 5. A caller sends an induction, gets a cookie, and sends a conclusion. */

import { createHmac, randomBytes, randomInt } from "node:crypto";
import {
  decodeOptions,
  decodeText,
  describeRejection,
  encodeHandshake,
  encodeOptions,
  encodeText,
  ExtensionType,
  type Handshake,
  HandshakeType,
  LIVE_FLAGS,
  Rejection,
  REJECTION_BASE,
  SRT_MAGIC,
  STREAM_FLAG,
} from "./handshake.ts";
import { EVEN, Keys } from "./keys.ts";
import { SEQUENCE_MASK } from "./packet.ts";

/** How many packets a receiver holds. At 1,316 bytes each, that is 2 s of 130 Mb/s. */
export const FLOW_WINDOW = 25_600;
/** A peer that asks for more latency than this gets it in name only, since the window would overflow first. */
const MAX_LATENCY_MS = 30_000;

export interface LocalOptions {
  /** The least latency that this side accepts. */
  readonly latencyMs: number;
  readonly passphrase: string | undefined;
}

/** What the two sides have agreed. */
export interface Agreement {
  readonly peerSocketId: number;
  /** Both directions start with it. */
  readonly initialSequence: number;
  readonly peerFlowWindow: number;
  readonly receiveLatencyMs: number;
  readonly sendLatencyMs: number;
  readonly keys: Keys | undefined;
}

const COOKIE_PERIOD_MS = 60_000;
const NO_EXTENSIONS: ReadonlyMap<number, Uint8Array> = new Map();

export function newSocketId(): number {
  return randomInt(1, 2 ** 30);
}

/** Proves that a caller can receive at its address, while the listener remembers nothing of it. */
export class Cookies {
  readonly #secret = randomBytes(32);

  /** The answer to an induction. It is no larger than the request, so it cannot amplify an attack. */
  answer(request: Handshake, address: string, nowMs: number): Uint8Array {
    const cookie = this.#cookieOf(address, nowMs);
    const answer = {
      ...request,
      version: 5,
      encryption: 0,
      extensionField: SRT_MAGIC,
      cookie,
      extensions: NO_EXTENSIONS,
    };
    return encodeHandshake(answer, request.socketId);
  }

  isValid({ cookie }: Handshake, address: string, nowMs: number): boolean {
    return cookie === this.#cookieOf(address, nowMs) || cookie === this.#cookieOf(address, nowMs - COOKIE_PERIOD_MS);
  }

  #cookieOf(address: string, nowMs: number): number {
    return createHmac("sha256", this.#secret).update(`${address} ${Math.floor(nowMs / COOKIE_PERIOD_MS)}`).digest()
      .readUInt32BE();
  }
}

/** The listener's side. Gives the agreement and the datagram that accepts the caller, or else a `Rejection`. */
export function considerConclusion(
  request: Handshake,
  { latencyMs, passphrase }: LocalOptions,
  socketId: number,
): { readonly agreement: Agreement; readonly acceptance: Uint8Array } | number {
  if (request.version < 5) return Rejection.version;
  const asked = decodeOptions(request.extensions.get(ExtensionType.request));
  if (asked === undefined) return Rejection.rogue;
  if (asked.flags & STREAM_FLAG) return Rejection.messageApi;
  if (!["", "live"].includes(decodeText(request.extensions.get(ExtensionType.congestion)))) return Rejection.congestion;
  const keyMaterial = request.extensions.get(ExtensionType.keyRequest);
  if ((keyMaterial === undefined) !== (passphrase === undefined)) return Rejection.unsecure;
  const keys = passphrase === undefined ? undefined : new Keys(passphrase);
  if (keys?.decode(keyMaterial!) === false) return Rejection.badSecret;
  // Each direction gets the larger of the latencies that its two ends ask for.
  const receiveLatencyMs = Math.max(latencyMs, asked.sendLatencyMs);
  const sendLatencyMs = Math.max(latencyMs, asked.receiveLatencyMs);
  const extensions = new Map<number, Uint8Array>([
    [ExtensionType.response, encodeOptions({ flags: LIVE_FLAGS, receiveLatencyMs, sendLatencyMs })],
  ]);
  if (keyMaterial !== undefined) extensions.set(ExtensionType.keyResponse, keyMaterial);
  const encryption = (keys?.lengthBytes ?? 0) / 8;
  const answer = { ...request, encryption, extensionField: undefined, flowWindow: FLOW_WINDOW, socketId, extensions };
  return {
    agreement: agreementWith(request, receiveLatencyMs, sendLatencyMs, keys),
    acceptance: encodeHandshake(answer, request.socketId),
  };
}

export function encodeRejection(request: Handshake, reason: number): Uint8Array {
  const answer = { ...request, extensionField: 0, type: REJECTION_BASE + reason, extensions: NO_EXTENSIONS };
  return encodeHandshake(answer, request.socketId);
}

/** The caller's side. Send `request` until `receive` gives an agreement. */
export class CallerHandshake {
  readonly socketId: number = newSocketId();
  readonly #options: LocalOptions & { readonly streamId: string };
  readonly #keys: Keys | undefined;
  #request: Handshake;

  constructor(options: LocalOptions & { readonly streamId: string; readonly keyBytes: number }) {
    this.#options = options;
    this.#keys = options.passphrase === undefined ? undefined : new Keys(options.passphrase);
    this.#keys?.generate(EVEN, options.keyBytes);
    // An induction claims version 4 and UDT's datagram mode, so that a listener of any age answers it.
    this.#request = {
      version: 4,
      encryption: 0,
      extensionField: 2,
      initialSequence: randomInt(SEQUENCE_MASK),
      flowWindow: FLOW_WINDOW,
      type: HandshakeType.induction,
      socketId: this.socketId,
      cookie: 0,
      extensions: NO_EXTENSIONS,
    };
  }

  request(timestampUs: number): Uint8Array {
    return encodeHandshake(this.#request, 0, timestampUs);
  }

  /** Gives `next` if there is a new request to send, and `undefined` for a stray answer. Throws if the listener refuses. */
  receive(answer: Handshake): Agreement | "next" | undefined {
    const { type, extensions } = answer;
    if (type >= REJECTION_BASE && type < 2 ** 31) {
      throw new Error(`The server refuses: ${describeRejection(type - REJECTION_BASE)}`);
    }
    if (type !== this.#request.type) return undefined;
    if (answer.version < 5) throw new Error(`The server is too old: ${describeRejection(Rejection.version)}`);
    if (type === HandshakeType.induction) {
      this.#conclude(answer.cookie);
      return "next";
    }
    const agreed = decodeOptions(extensions.get(ExtensionType.response));
    if (agreed === undefined) {
      throw new Error(`The server's answer cannot be used: ${describeRejection(Rejection.rogue)}`);
    }
    // A listener that does not insist on encryption accepts the call, and answers the keys with one word of status.
    const keyAnswerBytes = extensions.get(ExtensionType.keyResponse)?.length ?? 0;
    if (this.#keys === undefined ? keyAnswerBytes > 0 : keyAnswerBytes <= 4) {
      throw new Error("The passphrase is not the server's");
    }
    const { initialSequence } = this.#request;
    return agreementWith({ ...answer, initialSequence }, agreed.sendLatencyMs, agreed.receiveLatencyMs, this.#keys);
  }

  #conclude(cookie: number): void {
    const { latencyMs, streamId } = this.#options;
    const extensions = new Map<number, Uint8Array>([
      [
        ExtensionType.request,
        encodeOptions({ flags: LIVE_FLAGS, receiveLatencyMs: latencyMs, sendLatencyMs: latencyMs }),
      ],
    ]);
    if (streamId !== "") extensions.set(ExtensionType.streamId, encodeText(streamId));
    if (this.#keys !== undefined) extensions.set(ExtensionType.keyRequest, this.#keys.encode());
    const encryption = (this.#keys?.lengthBytes ?? 0) / 8;
    const type = HandshakeType.conclusion;
    this.#request = { ...this.#request, version: 5, encryption, extensionField: undefined, type, cookie, extensions };
  }
}

function agreementWith(
  peer: Handshake,
  receiveLatencyMs: number,
  sendLatencyMs: number,
  keys: Keys | undefined,
): Agreement {
  return {
    peerSocketId: peer.socketId,
    initialSequence: peer.initialSequence,
    peerFlowWindow: Math.min(peer.flowWindow, FLOW_WINDOW),
    receiveLatencyMs: Math.min(receiveLatencyMs, MAX_LATENCY_MS),
    sendLatencyMs: Math.min(sendLatencyMs, MAX_LATENCY_MS),
    keys,
  };
}
