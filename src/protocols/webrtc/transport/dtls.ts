/**
 * The DTLS 1.2 handshake that gives SRTP its keys (RFC 5764), in either role. It carries no data and resumes nothing. Both
 * sides must show the certificate that their SDP named, and prove that they hold its key.
 */

import { createECDH, createHash, randomBytes, sign, timingSafeEqual } from "node:crypto";
import { bigEndian, ByteReader, type Bytes, concatBytes, joinBytes } from "../../../base/bytes.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";
import {
  checkSignature,
  codeList,
  derive,
  ECDSA_SUITE,
  encodeHello,
  Extension,
  type Hello,
  Message,
  P_256,
  RANDOM_BYTES,
  readCodeList,
  readHello,
  RSA_SUITE,
  SIGNATURES,
  vector,
} from "./dtls_messages.ts";
import {
  Content,
  type DtlsRecord,
  encodeMessage,
  type HandshakeMessage,
  MessageReader,
  RecordLayer,
} from "./dtls_records.ts";
import { hasFingerprint, type Identity } from "./identity.ts";
import { SRTP_PROFILES, type SrtpKeys, type SrtpProfile } from "./srtp.ts";

const NAMED_CURVE = [3, 0, P_256];
const [ECDSA_CERTIFICATE, RSA_CERTIFICATE] = [64, 1];
const [WARNING, CLOSE_NOTIFY] = [1, 0];
/** The code with which a client says that it knows of secure renegotiation, without the extension. */
const RENEGOTIATION_SUITE = 0xff;
const [KEY_BYTES, SALT_BYTES, MASTER_BYTES, FINISHED_BYTES] = [16, 4, 48, 12];
const RESEND_AFTER_MS = 400;
/** A repeated flight comes in several records, and is answered once. */
const MIN_RESEND_GAP_MS = 50;

export interface DtlsOptions {
  readonly isClient: boolean;
  readonly identity: Identity;
  readonly peerFingerprint: string;
  send(datagram: Uint8Array): void;
}

export class Dtls {
  /** Set once the handshake is complete. */
  srtpKeys: SrtpKeys | undefined;
  /** The peer has said goodbye. */
  isClosed = false;
  readonly #options: DtlsOptions;
  readonly #records = new RecordLayer();
  readonly #messages = new MessageReader();
  readonly #random = new Uint8Array(randomBytes(RANDOM_BYTES));
  readonly #exchange = createECDH("prime256v1");
  /** The types of message that may come next. */
  #expected: readonly number[];
  #transcript: Uint8Array[] = [];
  /** Our latest messages, which are sent again until the peer's answer comes. */
  #flight: DtlsRecord[] = [];
  #sentAtMs = -Infinity;
  #sentCount = 0;
  // The order in which messages are accepted ensures that each of these is set before it is read.
  #peerHello!: Hello;
  #profile!: SrtpProfile;
  #peerCertificate!: Uint8Array;
  #peerKey!: Uint8Array;
  #master!: Uint8Array;

  constructor(options: DtlsOptions) {
    this.#options = options;
    this.#expected = options.isClient ? [Message.cookieRequest, Message.serverHello] : [Message.clientHello];
    if (options.isClient) this.#greetServer([]);
  }

  /** Sends what is unsent or unanswered. Call it as soon as there is a path to the peer, and now and then after that. */
  check(nowMs: number): void {
    if (this.srtpKeys === undefined && nowMs - this.#sentAtMs >= RESEND_AFTER_MS) this.#sendFlight(nowMs);
  }

  /** Throws a `ProtocolError` if the handshake has failed. */
  receive(datagram: Uint8Array, nowMs: number): void {
    const sentCount = this.#sentCount;
    let isRepeat = false;
    for (const record of this.#records.read(datagram)) {
      if (record.type === Content.alert) this.#readAlert(record);
      if (record.type !== Content.handshake) continue;
      isRepeat = this.#messages.add(record) || isRepeat;
      for (let message; this.srtpKeys === undefined && (message = this.#messages.next());) this.#read(message);
    }
    // A client that has finished has nothing more to say. A server's last flight may still have been lost.
    const mustRepeat = isRepeat && nowMs - this.#sentAtMs >= MIN_RESEND_GAP_MS && this.#flight.length > 0;
    if (this.#sentCount > sentCount || mustRepeat) this.#sendFlight(nowMs);
  }

  /** Says goodbye, if the handshake was completed. */
  close(): void {
    if (this.srtpKeys === undefined) return;
    const content = Uint8Array.of(WARNING, CLOSE_NOTIFY);
    this.#options.send(this.#records.write({ type: Content.alert, isEncrypted: true, content }));
  }

  #readAlert({ isEncrypted, content: [level, code] }: DtlsRecord): void {
    if (level === WARNING && code !== CLOSE_NOTIFY) return;
    if (this.srtpKeys === undefined) throw new ProtocolError(`The peer ended the DTLS handshake with alert ${code}`);
    // Anyone could have sent one that is not encrypted.
    this.isClosed ||= isEncrypted;
  }

  #read({ type, sequence, isEncrypted, body }: HandshakeMessage): void {
    if (!this.#expected.includes(type) || isEncrypted !== (type === Message.finished)) {
      throw new ProtocolError(`The peer's DTLS message of type ${type} is out of place`);
    }
    const before = concatBytes(this.#transcript);
    const reader = new ByteReader(body, "A DTLS message");
    this.#transcript.push(encodeMessage(type, sequence, body));
    this.#expected = this.#options.isClient
      ? this.#readAsClient(type, reader, before)
      : this.#readAsServer(type, reader, before);
  }

  /** `before` is the handshake up to this message. Gives the types that may follow. */
  #readAsServer(type: number, reader: ByteReader, before: Uint8Array): number[] {
    switch (type) {
      case Message.clientHello:
        this.#acceptHello(readHello(reader, true), [ECDSA_SUITE]);
        this.#greetClient();
        return [Message.certificate];
      case Message.certificate:
        this.#acceptCertificate(reader);
        return [Message.clientKey];
      case Message.clientKey:
        this.#peerKey = reader.bytes(reader.u8());
        this.#deriveKeys();
        return [Message.certificateVerify];
      case Message.certificateVerify:
        checkSignature(reader, before, this.#peerCertificate);
        return [Message.finished];
      default:
        this.#acceptFinished(reader, "client", before);
        this.#flight = [];
        this.#finish("server");
        return [];
    }
  }

  #readAsClient(type: number, reader: ByteReader, before: Uint8Array): number[] {
    switch (type) {
      case Message.cookieRequest:
        reader.u16();
        this.#greetServer(reader.bytes(reader.u8()));
        return [Message.serverHello];
      case Message.serverHello:
        this.#acceptHello(readHello(reader, false), [ECDSA_SUITE, RSA_SUITE]);
        return [Message.certificate];
      case Message.certificate:
        this.#acceptCertificate(reader);
        return [Message.serverKey];
      case Message.serverKey:
        reader.bytes(NAMED_CURVE.length);
        this.#peerKey = reader.bytes(reader.u8());
        checkSignature(reader, joinBytes(this.#randoms, NAMED_CURVE, vector(1, this.#peerKey)), this.#peerCertificate);
        return [Message.certificateRequest, Message.serverDone];
      case Message.certificateRequest:
        return [Message.serverDone];
      case Message.serverDone:
        // The message before this one shows whether the server has asked for our certificate.
        this.#answerServer(this.#transcript.at(-2)![0] === Message.certificateRequest);
        return [Message.finished];
      default:
        this.#acceptFinished(reader, "server", before);
        this.#flight = [];
        return [];
    }
  }

  /** A hello that was answered with a request for a cookie is left out of the transcript. */
  #greetServer(cookie: Bytes): void {
    const extensions = new Map<number, Bytes>([
      [Extension.curves, codeList([P_256])],
      [Extension.points, [1, 0]],
      [Extension.signatures, codeList(SIGNATURES)],
      [Extension.srtp, joinBytes(codeList(SRTP_PROFILES.map(({ code }) => code)), [0])],
      [Extension.sessionHash, []],
      [Extension.renegotiation, [0]],
    ]);
    [this.#flight, this.#transcript] = [[], []];
    this.#add(
      Message.clientHello,
      encodeHello({ random: this.#random, suites: [ECDSA_SUITE, RSA_SUITE], extensions }, cookie),
    );
  }

  /** ICE has shown that the client is at its address, so it is asked for no cookie. */
  #greetClient(): void {
    const { extensions: asked, suites } = this.#peerHello;
    const extensions = new Map<number, Bytes>([[Extension.srtp, joinBytes(codeList([this.#profile.code]), [0])]]);
    if (asked.has(Extension.sessionHash)) extensions.set(Extension.sessionHash, []);
    if (asked.has(Extension.points)) extensions.set(Extension.points, [1, 0]);
    if (asked.has(Extension.renegotiation) || suites.includes(RENEGOTIATION_SUITE)) {
      extensions.set(Extension.renegotiation, [0]);
    }
    const key = joinBytes(NAMED_CURVE, vector(1, this.#exchange.generateKeys()));
    this.#add(Message.serverHello, encodeHello({ random: this.#random, suites: [ECDSA_SUITE], extensions }));
    this.#add(Message.certificate, vector(3, vector(3, this.#options.identity.certificate)));
    this.#add(Message.serverKey, joinBytes(key, this.#sign(joinBytes(this.#randoms, key))));
    this.#add(
      Message.certificateRequest,
      joinBytes([2, ECDSA_CERTIFICATE, RSA_CERTIFICATE], codeList(SIGNATURES), [0, 0]),
    );
    this.#add(Message.serverDone, []);
  }

  #answerServer(wantsCertificate: boolean): void {
    this.#flight = [];
    if (wantsCertificate) this.#add(Message.certificate, vector(3, vector(3, this.#options.identity.certificate)));
    this.#add(Message.clientKey, vector(1, this.#exchange.generateKeys()));
    this.#deriveKeys();
    if (wantsCertificate) this.#add(Message.certificateVerify, this.#sign(concatBytes(this.#transcript)));
    this.#finish("client");
  }

  #acceptHello(hello: Hello, suites: readonly number[]): void {
    const codes = readCodeList(new ByteReader(joinBytes(hello.extensions.get(Extension.srtp) ?? [0, 0]), "use_srtp"));
    const profile = SRTP_PROFILES.find(({ code }) => codes.includes(code));
    if (profile === undefined || !suites.some((suite) => hello.suites.includes(suite))) {
      throw new ProtocolError("The peer has no cipher in common with us, for DTLS or for SRTP");
    }
    [this.#peerHello, this.#profile] = [hello, profile];
  }

  #acceptCertificate(reader: ByteReader): void {
    this.#peerCertificate = reader.u24() === 0 ? new Uint8Array() : reader.bytes(reader.u24());
    if (hasFingerprint(this.#peerCertificate, this.#options.peerFingerprint)) return;
    throw new ProtocolError("The peer's DTLS certificate does not have the fingerprint that its SDP gave");
  }

  #acceptFinished(reader: ByteReader, sender: "client" | "server", before: Uint8Array): void {
    if (!timingSafeEqual(reader.bytes(FINISHED_BYTES), this.#finishedValue(sender, before))) {
      throw new ProtocolError("The DTLS handshake was altered on its way");
    }
    const profile = this.#profile;
    const material = derive(this.#master, "EXTRACTOR-dtls_srtp", this.#randoms, 2 * (KEY_BYTES + profile.saltBytes));
    this.srtpKeys = { profile, ...this.#split(material, profile.saltBytes) };
  }

  #deriveKeys(): void {
    let secret: Uint8Array;
    try {
      secret = this.#exchange.computeSecret(this.#peerKey);
    } catch {
      throw new ProtocolError("The peer's DTLS key is not a point of P-256");
    }
    const randoms = this.#randoms;
    this.#master = this.#peerHello.extensions.has(Extension.sessionHash)
      ? derive(secret, "extended master secret", hashOf(concatBytes(this.#transcript)), MASTER_BYTES)
      : derive(secret, "master secret", randoms, MASTER_BYTES);
    const swapped = joinBytes(randoms.subarray(RANDOM_BYTES), randoms.subarray(0, RANDOM_BYTES));
    const { own, peer } = this.#split(
      derive(this.#master, "key expansion", swapped, 2 * (KEY_BYTES + SALT_BYTES)),
      SALT_BYTES,
    );
    this.#records.setKeys(own, peer);
  }

  /** Key material holds the client's key, the server's, the client's salt and the server's. */
  #split(material: Uint8Array, saltBytes: number): Pick<SrtpKeys, "own" | "peer"> {
    const [client, server] = [0, 1].map((side) => ({
      key: material.slice(side * KEY_BYTES, (side + 1) * KEY_BYTES),
      salt: material.slice(2 * KEY_BYTES + side * saltBytes, 2 * KEY_BYTES + (side + 1) * saltBytes),
    }));
    return this.#options.isClient ? { own: client, peer: server } : { own: server, peer: client };
  }

  /** The client's random bytes, and then the server's. */
  get #randoms(): Uint8Array {
    const [own, peer] = [this.#random, this.#peerHello.random];
    return this.#options.isClient ? joinBytes(own, peer) : joinBytes(peer, own);
  }

  #sign(bytes: Uint8Array): Uint8Array {
    return joinBytes(bigEndian(SIGNATURES[0], 2), vector(2, sign("sha256", bytes, this.#options.identity.privateKey)));
  }

  #finishedValue(sender: "client" | "server", transcript: Uint8Array): Uint8Array {
    return derive(this.#master, `${sender} finished`, hashOf(transcript), FINISHED_BYTES);
  }

  #finish(role: "client" | "server"): void {
    this.#flight.push({ type: Content.changeCipher, isEncrypted: false, content: Uint8Array.of(1) });
    this.#add(Message.finished, this.#finishedValue(role, concatBytes(this.#transcript)));
  }

  #add(type: number, body: Bytes): void {
    const content = encodeMessage(type, this.#sentCount++, body);
    this.#transcript.push(content);
    this.#flight.push({ type: Content.handshake, isEncrypted: type === Message.finished, content });
  }

  /** With our small certificate, every flight fits in one datagram. */
  #sendFlight(nowMs: number): void {
    if (this.#flight.length === 0) return;
    this.#sentAtMs = nowMs;
    this.#options.send(concatBytes(this.#flight.map((record) => this.#records.write(record))));
  }
}

function hashOf(bytes: Uint8Array): Uint8Array {
  return createHash("sha256").update(bytes).digest();
}
