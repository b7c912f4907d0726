import { equalBytes, joinBytes } from "../../base/bytes.ts";
import type { MediaKind } from "../packet.ts";
import { AudioStream } from "./audio_stream.ts";
import type { DemuxerHost } from "./host.ts";
import { PesReader } from "./pes.ts";
import { ProgramClock } from "./program_clock.ts";
import { CARRIED_CODECS, codecOf, describeStream, opusChannelCode } from "./stream_types.ts";
import { decodePat, decodePmt, type Program, type ProgramMap, SectionReader } from "./tables.ts";
import {
  ADAPTATION_BIT,
  DISCONTINUITY_BIT,
  ERROR_BIT,
  PAT_PID,
  PAYLOAD_BIT,
  PCR_BIT,
  pcrAt,
  SCRAMBLED_BITS,
  SYNC_BYTE,
  TS_HEADER_BYTES,
  TS_PACKET_BYTES,
  UNIT_START_BIT,
} from "./ts_packet.ts";
import { VideoStream } from "./video_stream.ts";

const MAX_TRACKS: Readonly<Record<MediaKind, number>> = { video: 4, audio: 16 };
/** Tables are repeated several times a second, so a stream that has had none by now has something else in it. */
const MAX_BYTES_BEFORE_TABLES = 1024 * 1024;

interface Followed {
  /** While this stays the same, a new table does not disturb the stream. */
  readonly identity: string;
  readonly reader: PesReader;
  counter: number | undefined;
  /** The payload of the packet before. */
  previous?: Uint8Array;
}

/** Makes frames of the first program in a transport stream. Whatever the bytes are, it does not throw. */
export class TsDemuxer {
  readonly #host: DemuxerHost;
  readonly #clock: ProgramClock;
  readonly #patReader = new SectionReader();
  #pmtReader = new SectionReader();
  #program: Program | undefined;
  #pcrPid: number | undefined;
  /** By PID. */
  #streams = new Map<number, Followed>();
  /** The start of a packet that the last bytes left unfinished. */
  #rest: Uint8Array | undefined;
  #totalBytes = 0;

  constructor(host: DemuxerHost, clock: ProgramClock = new ProgramClock()) {
    this.#clock = clock;
    this.#host = host;
  }

  get heldBytes(): number {
    return this.#streams.values().reduce((sum, { reader }) => sum + reader.stream.heldBytes, 0);
  }

  /** The bytes may be cut anywhere. */
  push(bytes: Uint8Array): void {
    this.#totalBytes += bytes.length;
    if (this.#rest !== undefined) bytes = joinBytes(this.#rest, bytes);
    let at = 0;
    for (let isInStep = true; at + TS_PACKET_BYTES <= bytes.length; at += isInStep ? TS_PACKET_BYTES : 1) {
      // The sync byte also occurs in payloads, so while searching for it, the next packet has to start with it too.
      isInStep = bytes[at] === SYNC_BYTE && (isInStep || (bytes[at + TS_PACKET_BYTES] ?? SYNC_BYTE) === SYNC_BYTE);
      if (isInStep) this.#readPacket(bytes, at);
    }
    this.#rest = at < bytes.length ? bytes.slice(at) : undefined;
    if (this.#pcrPid === undefined && this.#totalBytes > MAX_BYTES_BEFORE_TABLES) {
      this.#host.notice(
        "ts-no-tables",
        "what arrives is not MPEG-TS, or has no PAT and PMT. Set the encoder's format to MPEG-TS",
      );
    }
  }

  /** The transport has lost bytes at this point. The packets' own counters miss one loss in 16. */
  lose(): void {
    this.#rest = undefined;
    for (const stream of this.#streams.values()) this.#lose(stream);
  }

  /** The next bytes are another HLS segment, in which the packets' counters may start again. */
  nextSegment(): void {
    for (const stream of this.#streams.values()) stream.counter = stream.previous = undefined;
  }

  /**
   * Gives out the last frames, which are otherwise held until the next ones begin. One that may be cut off is left out,
   * unless the input is known to be whole.
   */
  flush(isWhole = false): void {
    for (const { reader } of this.#streams.values()) {
      if (!isWhole) reader.lose();
      reader.stream.flush();
    }
  }

  #readPacket(bytes: Uint8Array, at: number): void {
    const flags = bytes[at + 3];
    // The counter will show a damaged packet as a lost one.
    if (bytes[at + 1] & ERROR_BIT) return;
    const pid = (bytes[at + 1] & 0x1f) << 8 | bytes[at + 2];
    let payloadAt = at + TS_HEADER_BYTES;
    let adaptationFlags = 0;
    if (flags & ADAPTATION_BIT) {
      const sizeBytes = bytes[payloadAt];
      if (sizeBytes > 0) adaptationFlags = bytes[payloadAt + 1];
      if (adaptationFlags & PCR_BIT && pid === this.#pcrPid && sizeBytes >= 7) {
        this.#clock.reference(pcrAt(bytes, payloadAt + 2), (adaptationFlags & DISCONTINUITY_BIT) !== 0);
      }
      payloadAt += 1 + sizeBytes;
    }
    if (!(flags & PAYLOAD_BIT) || payloadAt >= at + TS_PACKET_BYTES) return;
    const payload = bytes.subarray(payloadAt, at + TS_PACKET_BYTES);
    const isStart = (bytes[at + 1] & UNIT_START_BIT) !== 0;
    const stream = this.#streams.get(pid);
    if (stream === undefined) return this.#readTables(pid, payload, isStart);
    if (flags & SCRAMBLED_BITS) return this.#host.notice("ts-scrambled", `PID ${pid} is scrambled, and is left out`);
    const step = (flags - (stream.counter ?? flags - 1)) & 15;
    // A packet may be sent twice. Some encoders never count at all, so the counter alone does not show a repeat.
    if (step === 0 && equalBytes(payload, stream.previous)) return;
    if (step > 1 && !(adaptationFlags & DISCONTINUITY_BIT)) this.#lose(stream);
    stream.counter = flags & 15;
    stream.previous = payload;
    // An adaptation field that is there only to fill the packet has no flags, or is longer than a clock reference needs.
    const isPadded = (flags & ADAPTATION_BIT) !== 0 && (adaptationFlags === 0 || bytes[at + TS_HEADER_BYTES] > 7);
    stream.reader.push(payload, isStart, isPadded);
  }

  #lose(stream: Followed): void {
    stream.counter = undefined;
    if (!stream.reader.lose()) return;
    this.#host.notice(
      "ts-loss",
      "MPEG-TS packets were lost, and the frames that they belong to are left out. Raise the SRT latency, or lower the bit rate",
    );
  }

  #readTables(pid: number, payload: Uint8Array, isStart: boolean): void {
    if (pid === PAT_PID) {
      for (const section of this.#patReader.push(payload, isStart)) this.#chooseProgram(decodePat(section) ?? []);
    } else if (pid === this.#program?.pmtPid) {
      for (const section of this.#pmtReader.push(payload, isStart)) {
        const map = decodePmt(section);
        if (map?.programNumber === this.#program.number) this.#follow(map);
      }
    }
  }

  #chooseProgram(programs: readonly Program[]): void {
    if (programs.length === 0) return;
    this.#program = programs.find(({ number }) => number === this.#program?.number) ?? programs[0];
    this.#pmtReader = new SectionReader();
    if (programs.length === 1) return;
    this.#host.notice(
      "ts-programs",
      `of the ${programs.length} programs, only number ${this.#program.number} is used. Send each on a connection of its own`,
    );
  }

  #follow({ pcrPid, streams }: ProgramMap): void {
    const former = this.#streams;
    const counts = { video: 0, audio: 0 };
    this.#streams = new Map();
    this.#pcrPid = pcrPid;
    for (const entry of streams) {
      const { pid } = entry;
      const codec = codecOf(entry);
      const kind = codec === "avc1" || codec === "hvc1" ? "video" : "audio";
      if (this.#streams.has(pid) || pid === PAT_PID || pid === this.#program?.pmtPid) continue;
      if (codec === undefined || counts[kind] === MAX_TRACKS[kind]) {
        const why = codec === undefined
          ? `The server takes ${CARRIED_CODECS}`
          : `The limit is ${MAX_TRACKS[kind]} ${kind} tracks`;
        this.#host.notice(`ts-pid-${pid}`, `${describeStream(entry)} is left out. ${why}`);
        continue;
      }
      const [id, channelCode] = [counts[kind]++, opusChannelCode(entry)];
      const identity = `${codec} ${id} ${channelCode}`;
      const kept = former.get(pid);
      if (kept?.identity === identity) {
        former.delete(pid);
        this.#streams.set(pid, kept);
        continue;
      }
      const stream = kind === "video"
        ? new VideoStream(codec, id, this.#host)
        : new AudioStream(codec, id, channelCode, this.#host);
      this.#streams.set(pid, { identity, reader: new PesReader(stream, this.#clock), counter: undefined });
    }
    for (const { reader } of former.values()) reader.stream.flush();
  }
}
