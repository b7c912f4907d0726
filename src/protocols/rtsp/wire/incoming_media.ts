/** Makes frames of the RTP packets of a camera or an encoder. */

import { joinBytes } from "../../../base/bytes.ts";
import { parseAacConfig, SAMPLE_RATES } from "../../../media/codecs/aac.ts";
import { splitAtStartCodes } from "../../../media/codecs/nal.ts";
import { makeFrame, makeTrack, Packet, Payload, type Track } from "../../../media/packet.ts";
import { configInLatm, genericAacReader, HIGH_BIT_RATE, latmReader } from "../../../media/rtp/aac_payloads.ts";
import { DecodeTimes } from "../../../media/rtp/decode_times.ts";
import { Depacketizer } from "../../../media/rtp/depacketizer.ts";
import { formatNamed } from "../../../media/rtp/formats.ts";
import type { PayloadFormat } from "../../../media/rtp/payload_format.ts";
import { parseRtcp } from "../../../media/rtp/rtcp.ts";
import type { RtpPacket } from "../../../media/rtp/rtp_packet.ts";
import { SenderClock } from "../../../media/rtp/sender_clock.ts";
import type { MediaDescription } from "./description.ts";

export interface FrameSink {
  write(frame: Packet): void;
  notice(key: string, text: string): void;
}

/** Takes a track's packets in order. `timeUs` places an RTP timestamp on the stream's timeline. */
interface TrackReader {
  readonly clockRateHz: number;
  push(packet: RtpPacket, isAfterLoss: boolean, timeUs: (timestamp: number) => number): void;
  flush?(): void;
}

export interface IncomingTrack {
  readonly description: MediaDescription;
  push(packet: RtpPacket, isAfterLoss: boolean, nowMs: number): void;
  pushRtcp(bytes: Uint8Array): void;
  /** Gives out what is held back. */
  flush(): void;
}

/** The first time of a stream. It leaves room for decode times that come before it. */
const START_US = 1_000_000;
/** So many pictures are held at the start, to see whether they are reordered. */
const FIRST_PICTURES = 5;
/** FLV's first byte for 8 kHz mono, which is how the rest of the server knows the two laws of G.711 apart. */
export const G711_TAG_BYTES: Readonly<Record<string, number>> = { PCMA: 0x72, PCMU: 0x82 };
const G711_TRACK: Track = { kind: "audio", id: 0, codec: "G.711", config: undefined };
const G711_RATE_HZ = 8000;
const AAC_LC = 2;

/** Chooses the first usable video and audio track. `leftOut` describes the audio and video tracks that are not used. */
export function incomingTracks(
  media: readonly MediaDescription[],
  sink: FrameSink,
): { tracks: IncomingTrack[]; leftOut: string[] } {
  const clock = new SenderClock();
  const [tracks, leftOut]: [IncomingTrack[], string[]] = [[], []];
  for (const description of media) {
    const { kind, encoding, payloadType } = description;
    if (kind !== "audio" && kind !== "video") continue;
    const isSecond = tracks.some((track) => track.description.kind === kind);
    const reader = isSecond ? undefined : readerOf(description, sink);
    if (reader === undefined) {
      const name = `${encoding.replace(/[^\w.-]/g, "?").slice(0, 32) || "unnamed"} ${kind}`;
      leftOut.push(
        isSecond
          ? `a second track, of ${name}, is left out`
          : `${name} is left out. Set the source to ${
            kind === "video" ? "H.264 or HEVC" : "AAC, Opus, or G.711 at 8 kHz"
          }`,
      );
      continue;
    }
    const trackClock = clock.track(reader.clockRateHz, kind === "audio");
    let hasOwnType = false;
    let arrivalMs = 0;
    const timeUs = (timestamp: number) => START_US + trackClock.timeUs(timestamp, arrivalMs);
    tracks.push({
      description,
      push(packet, isAfterLoss, nowMs) {
        // Some cameras send another payload type than they have declared. Others mix private data in.
        hasOwnType ||= packet.payloadType === payloadType;
        arrivalMs = nowMs;
        if (isAfterLoss) {
          sink.notice(
            "rtp-loss",
            "RTP packets were lost, and the picture waits for the next keyframe. Use TCP, or a better network",
          );
        }
        if (packet.payloadType === payloadType || !hasOwnType) reader.push(packet, isAfterLoss, timeUs);
      },
      pushRtcp(bytes) {
        for (const message of parseRtcp(bytes)) if (message.kind === "sender-report") trackClock.report(message);
      },
      flush: () => reader.flush?.(),
    });
  }
  return { tracks, leftOut };
}

function readerOf(description: MediaDescription, sink: FrameSink): TrackReader | undefined {
  const { kind, encoding, clockRateHz, channelCount } = description;
  const format = formatNamed(encoding === "HEVC" ? "H265" : encoding);
  if (format?.kind === kind) {
    return kind === "video" ? videoReader(format, description, sink) : opusReader(format, sink);
  }
  if (kind === "video") return undefined;
  if (encoding === "MPEG4-GENERIC" || encoding === "MP4A-LATM") return aacReader(description, sink);
  const tagByte = Object.hasOwn(G711_TAG_BYTES, encoding) ? G711_TAG_BYTES[encoding] : undefined;
  if (tagByte === undefined || (clockRateHz || G711_RATE_HZ) !== G711_RATE_HZ || channelCount !== 1) return undefined;
  return {
    clockRateHz: G711_RATE_HZ,
    push({ payload, timestamp }, _isAfterLoss, timeUs) {
      const atUs = timeUs(timestamp);
      if (payload.length > 0) {
        sink.write(new Packet(G711_TRACK, "frame", true, atUs, atUs, Payload.ofFlv(joinBytes([tagByte], payload), 1)));
      }
    },
  };
}

function videoReader(
  format: PayloadFormat,
  { parameters, clockRateHz }: MediaDescription,
  sink: FrameSink,
): TrackReader {
  const sets = ["parameter-sets", "vps", "sps", "pps"].flatMap((name) =>
    parameters.get(`sprop-${name}`)?.split(",") ?? []
  )
    .flatMap((text) => splitAtStartCodes(decoded(() => Uint8Array.fromBase64(text))) ?? []);
  const depacketizer = new Depacketizer(format, sets);
  const held: Packet[] = [];
  let times: DecodeTimes | undefined;
  let endedTimestamp: number | undefined;
  let trustsMarker = true;
  const flush = () => {
    times ??= new DecodeTimes(held.map(({ ptsUs }) => ptsUs));
    for (const { track, data, ptsUs, isKeyframe } of held.splice(0)) {
      sink.write(makeFrame(track, data, { dtsUs: times.next(ptsUs), ptsUs, isKeyframe }));
    }
  };
  return {
    clockRateHz: clockRateHz || format.clockRateHz,
    flush,
    push(packet, isAfterLoss, timeUs) {
      // Some cameras mark the end of each slice. Then only a new timestamp shows that a picture is complete.
      if (packet.timestamp === endedTimestamp) trustsMarker = false;
      for (
        const { track, data, isKeyframe, timestamp } of depacketizer.push(
          trustsMarker ? packet : { ...packet, marker: false },
          isAfterLoss,
        )
      ) {
        endedTimestamp = timestamp;
        held.push(makeFrame(track, data, { dtsUs: timeUs(timestamp), isKeyframe }));
        if (times !== undefined || held.length === FIRST_PICTURES) flush();
      }
    },
  };
}

function opusReader(format: PayloadFormat, sink: FrameSink): TrackReader {
  const depacketizer = new Depacketizer(format);
  return {
    clockRateHz: format.clockRateHz,
    push(packet, isAfterLoss, timeUs) {
      for (const { track, data, timestamp } of depacketizer.push(packet, isAfterLoss)) {
        sink.write(makeFrame(track, data, { dtsUs: timeUs(timestamp) }));
      }
    },
  };
}

function aacReader(
  { encoding, parameters, clockRateHz, channelCount }: MediaDescription,
  sink: FrameSink,
): TrackReader | undefined {
  const isLatm = encoding === "MP4A-LATM";
  const given = decoded(() => Uint8Array.fromHex(parameters.get("config") ?? ""));
  const rateIndex = SAMPLE_RATES.indexOf(clockRateHz);
  if (given.length < 2 && (isLatm || rateIndex < 0)) return undefined;
  // Without a config, the `rtpmap` line says enough for plain AAC.
  const config = given.length < 2
    ? Uint8Array.of(AAC_LC << 3 | rateIndex >> 1, rateIndex << 7 | (channelCount & 7) << 3)
    : isLatm
    ? configInLatm(given)
    : given;
  const { sampleRateHz, frameTicks } = parseAacConfig(config);
  if (sampleRateHz === 0) return undefined;
  const bitsOf = (name: string, usual: number) =>
    Math.min(Number(/^\d+$/.exec(parameters.get(name) ?? "")?.[0] ?? usual), 16);
  const { size, index, indexDelta } = HIGH_BIT_RATE;
  const read = isLatm ? latmReader() : genericAacReader({
    size: bitsOf("sizelength", size) || size,
    index: bitsOf("indexlength", index),
    indexDelta: bitsOf("indexdeltalength", indexDelta),
  });
  const track = makeTrack("audio", "mp4a", config);
  return {
    clockRateHz: clockRateHz || sampleRateHz,
    push({ payload, timestamp }, isAfterLoss, timeUs) {
      const firstUs = timeUs(timestamp);
      for (const [at, data] of read(payload, isAfterLoss).entries()) {
        if (data.length > 0) {
          sink.write(
            makeFrame(track, data.slice(), { dtsUs: firstUs + Math.round(at * 1e6 * frameTicks / sampleRateHz) }),
          );
        }
      }
    },
  };
}

/** A parameter that cannot be decoded counts as absent. */
function decoded(decode: () => Uint8Array): Uint8Array {
  try {
    return decode();
  } catch {
    return new Uint8Array();
  }
}
