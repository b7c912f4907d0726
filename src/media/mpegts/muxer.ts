import { type Bytes, concatBytes, equalBytes } from "../../base/bytes.ts";
import { nalSyntaxOf } from "../codecs/common/nal_codecs.ts";
import { trackInfoOf } from "../codecs/describe.ts";
import { LENGTH_BYTES, nalUnits } from "../codecs/nal.ts";
import { codecName } from "../codecs/names.ts";
import { type Packet, trackKey } from "../packet.ts";
import { framingOf } from "./audio_framing.ts";
import { encodePesHeader } from "./pes.ts";
import { CARRIED_CODECS, entryOf, isCarried } from "./stream_types.ts";
import { encodePat, encodePmt, type StreamEntry } from "./tables.ts";
import {
  ADAPTATION_BIT,
  encodePcr,
  PAT_PID,
  PAYLOAD_BIT,
  PCR_BIT,
  RANDOM_ACCESS_BIT,
  SYNC_BYTE,
  TICKS_PER_US,
  TS_HEADER_BYTES,
  TS_PACKET_BYTES,
  UNIT_START_BIT,
  WRAP_TICKS,
} from "./ts_packet.ts";

const PROGRAM = { number: 1, pmtPid: 0x1000 };
const FIRST_PID = { video: 0x100, audio: 0x200 };
/** Keeps the PMT within the 1,021 bytes that a section may have. */
const MAX_TRACKS = 32;
const PAYLOAD_ROOM_BYTES = TS_PACKET_BYTES - TS_HEADER_BYTES;
/** DVB's limits are 40 ms between clock references and 500 ms between tables. */
const PCR_EVERY_US = 20_000;
const TABLES_EVERY_US = 200_000;
/** How far the timestamps are ahead of the clock. A hardware decoder drops a frame that arrives after its time. */
const LEAD_US = 300_000;
const START_CODE = [0, 0, 0, 1];
const DELIMITERS: Readonly<Record<string, Bytes>> = { avc1: [9, 0xf0], hvc1: [35 << 1, 1, 0x50] };
const [VIDEO_STREAM_ID, AUDIO_STREAM_ID, PRIVATE_STREAM_ID] = [0xe0, 0xc0, 0xbd];

/** Makes a transport stream of frames, for one receiver. A track that comes later is added by a new version of the PMT. */
export class TsMuxer {
  readonly #notice: (key: string, text: string) => void;
  /** By `trackKey`. */
  readonly #entries = new Map<string, StreamEntry & { readonly codec: string }>();
  /** By PID. */
  readonly #counters = new Map<number, number>();
  #tables: { readonly pmt: Uint8Array; readonly pcrPid: number } | undefined;
  #version = 0;
  #tablesUs = -Infinity;
  #pcrUs = -Infinity;

  /** `notice` is told of each track that is left out, perhaps many times. */
  constructor(notice: (key: string, text: string) => void) {
    this.#notice = notice;
  }

  /** Most receivers read only the first PMT, so the first call should have a frame of every track. */
  encode(frames: readonly Packet[]): Uint8Array {
    const parts: Uint8Array[] = [];
    for (const frame of frames.filter((frame) => this.#declare(frame))) this.#encodeFrame(frame, parts);
    return parts.length === 1 ? parts[0] : concatBytes(parts);
  }

  #declare(frame: Packet): boolean {
    const { kind, id, codec } = frame.track;
    const key = trackKey(frame.track);
    if (this.#entries.get(key)?.codec === codec) return true;
    const isFull = this.#entries.size === MAX_TRACKS && !this.#entries.has(key);
    if (kind === "data" || !isCarried(codec) || isFull) {
      const why = isFull ? `${MAX_TRACKS} tracks at most` : CARRIED_CODECS;
      this.#notice(`ts-without-${codec}`, `SRT viewers get no ${codecName(codec)} ${kind}. MPEG-TS carries ${why}`);
      return false;
    }
    const channelCount = codec === "Opus" ? trackInfoOf(frame).channelCount ?? 2 : 0;
    this.#entries.set(key, { ...entryOf(FIRST_PID[kind] + id, codec, channelCount), codec });
    this.#tables = undefined;
    return true;
  }

  #encodeFrame(frame: Packet, parts: Uint8Array[]): void {
    const { track, dtsUs, ptsUs, isKeyframe } = frame;
    const body = bodyOf(frame);
    if (body === undefined) {
      return this.#notice(
        "ts-without-aac",
        "SRT viewers get no AAC of this profile. Set the encoder to AAC-LC or HE-AAC",
      );
    }
    if (this.#tables === undefined || frame.startsGop || Math.abs(dtsUs - this.#tablesUs) >= TABLES_EVERY_US) {
      this.#encodeTables(dtsUs, parts);
    }
    const { pid } = this.#entries.get(trackKey(track))!;
    const { pcrPid } = this.#tables!;
    let clock: number[] = [];
    if (dtsUs - this.#pcrUs >= PCR_EVERY_US) clock = encodePcr(ticksOf(this.#pcrUs = dtsUs));
    if (clock.length > 0 && pid !== pcrPid) {
      parts.push(this.#packets(pcrPid, new Uint8Array(), [PCR_BIT, ...clock.splice(0)]));
    }
    const flags = (clock.length > 0 ? PCR_BIT : 0) | (isKeyframe ? RANDOM_ACCESS_BIT : 0);
    const streamId = track.kind === "video"
      ? VIDEO_STREAM_ID
      : ["mp4a", ".mp3"].includes(track.codec)
      ? AUDIO_STREAM_ID
      : PRIVATE_STREAM_ID;
    const bodyBytes = body.reduce((sum, { length }) => sum + length, 0);
    const header = encodePesHeader(streamId, bodyBytes, ticksOf(ptsUs + LEAD_US), ticksOf(dtsUs + LEAD_US));
    parts.push(this.#packets(pid, concatBytes([header, ...body]), flags === 0 ? [] : [flags, ...clock]));
  }

  #encodeTables(nowUs: number, parts: Uint8Array[]): void {
    if (this.#tables === undefined) {
      const streams = [...this.#entries.values()].sort((a, b) => a.pid - b.pid);
      const pcrPid = streams[0].pid;
      this.#tables = { pcrPid, pmt: encodePmt({ programNumber: PROGRAM.number, pcrPid, streams }, this.#version++) };
    }
    this.#tablesUs = nowUs;
    for (const [pid, section] of [[PAT_PID, PAT], [PROGRAM.pmtPid, this.#tables.pmt]] as const) {
      // A table is followed by stuffing, and preceded by a byte that says where it starts.
      const payload = new Uint8Array(Math.ceil((1 + section.length) / PAYLOAD_ROOM_BYTES) * PAYLOAD_ROOM_BYTES).fill(
        0xff,
        1,
      );
      payload.set(section, 1);
      parts.push(this.#packets(pid, payload, []));
    }
  }

  /** `adaptation` holds the flags and fields for the first packet. An adaptation field also fills up the last one. */
  #packets(pid: number, payload: Uint8Array, adaptation: readonly number[]): Uint8Array {
    const leadBytes = adaptation.length > 0 ? 1 + adaptation.length : 0;
    const bytes = new Uint8Array(Math.ceil((leadBytes + payload.length) / PAYLOAD_ROOM_BYTES) * TS_PACKET_BYTES);
    let counter = this.#counters.get(pid) ?? 15;
    for (let at = 0, from = 0; at < bytes.length; at += TS_PACKET_BYTES) {
      const takenBytes = Math.min(payload.length - from, PAYLOAD_ROOM_BYTES - (at === 0 ? leadBytes : 0));
      const spareBytes = PAYLOAD_ROOM_BYTES - takenBytes;
      if (takenBytes > 0) counter = counter + 1 & 15;
      bytes[at] = SYNC_BYTE;
      bytes[at + 1] = (at === 0 && takenBytes > 0 ? UNIT_START_BIT : 0) | pid >> 8;
      bytes[at + 2] = pid;
      bytes[at + 3] = (spareBytes > 0 ? ADAPTATION_BIT : 0) | (takenBytes > 0 ? PAYLOAD_BIT : 0) | counter;
      if (spareBytes > 0) {
        bytes[at + 4] = spareBytes - 1;
        bytes.fill(0xff, at + 6, at + 4 + spareBytes);
        if (at === 0) bytes.set(adaptation, 5);
      }
      bytes.set(payload.subarray(from, from += takenBytes), at + TS_HEADER_BYTES + spareBytes);
    }
    this.#counters.set(pid, counter);
    return bytes;
  }
}

const PAT = encodePat(PROGRAM);

/** Video gets start codes, the delimiter that MPEG-TS requires, and its parameter sets at each keyframe. */
function bodyOf(frame: Packet): Bytes[] | undefined {
  const { kind, codec, config } = frame.track;
  if (kind === "video") {
    const syntax = nalSyntaxOf(codec)!;
    const units = (nalUnits(frame.data, LENGTH_BYTES) ?? []).filter((unit) => syntax.kindAt(unit, 0) !== "delimiter");
    // Any sets in the frame itself come later, and so outrank these.
    const sets = frame.isKeyframe && config !== undefined ? syntax.parseRecord(config)?.units ?? [] : [];
    const missing = sets.every((set) => units.some((unit) => equalBytes(unit, set))) ? [] : sets;
    return [DELIMITERS[codec], ...missing, ...units].flatMap((unit) => [START_CODE, unit]);
  }
  const framing = framingOf(frame);
  return framing === undefined ? undefined : [framing, frame.data];
}

function ticksOf(timeUs: number): number {
  return Math.round(timeUs * TICKS_PER_US) % WRAP_TICKS;
}
