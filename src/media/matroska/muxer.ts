/**
 * Writes one track as live Matroska. It is the one container in which every ffmpeg since 5.1 reads all of the codecs that
 * have a FourCC, and a frame can be written without waiting for the next.
 */

import { bigEndian, type Bytes, concatBytes, fourCcAt, joinBytes } from "../../base/bytes.ts";
import { trackInfoOf } from "../codecs/describe.ts";
import { FLAC_INFO_BYTES } from "../codecs/flac.ts";
import { describeOpus, opusHeadOfBox } from "../codecs/opus.ts";
import type { Packet } from "../packet.ts";
import { CODEC_IDS, Id, KEYFRAME_FLAG } from "./ebml.ts";

const UNKNOWN_SIZE = [0x01, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff];
const FIRST_TRACK = 0x81;
const NANOSECONDS_PER_MS = 1_000_000;

/** The track's codec must be in `CODEC_IDS`. `frameMs` is how long a picture usually lasts. */
export function encodeMatroskaHeader(keyframe: Packet, frameMs: number): Uint8Array {
  const { kind, codec } = keyframe.track;
  const { width, height, sampleRateHz = 48_000, channelCount = 2 } = trackInfoOf(keyframe);
  const rate = new DataView(new ArrayBuffer(4));
  rate.setFloat32(0, sampleRateHz);
  const config = codecPrivateOf(keyframe);
  const details = kind === "video"
    ? [
      number(Id.defaultDuration, Math.round(frameMs * NANOSECONDS_PER_MS)),
      element(Id.video, number(Id.pixelWidth, width ?? 0), number(Id.pixelHeight, height ?? 0)),
    ]
    : [
      element(Id.audio, element(Id.samplingFrequency, new Uint8Array(rate.buffer)), number(Id.channels, channelCount)),
    ];
  const entry = element(
    Id.trackEntry,
    number(Id.trackNumber, 1),
    number(Id.trackType, kind === "video" ? 1 : 2),
    element(Id.codecId, CODEC_IDS.get(codec)!),
    config?.length ? element(Id.codecPrivate, config) : [],
    ...details,
  );
  return joinBytes(
    element(Id.header, element(Id.docType, "matroska")),
    bigEndian(Id.segment, 4),
    UNKNOWN_SIZE,
    element(Id.info, number(Id.timestampScale, NANOSECONDS_PER_MS)),
    element(Id.tracks, entry),
  );
}

/** Each frame gets a cluster of its own. Its presentation time must not be negative. */
export function encodeMatroskaFrames(frames: readonly Packet[]): Uint8Array {
  return concatBytes(frames.flatMap(({ data, ptsUs, isKeyframe }) => {
    const time = number(Id.timestamp, Math.floor(ptsUs / 1000));
    const lead = [FIRST_TRACK, 0, 0, isKeyframe ? KEYFRAME_FLAG : 0];
    const block = [...head(Id.simpleBlock, lead.length + data.length), ...lead];
    return [head(Id.cluster, time.length + block.length + data.length), time, block, data];
  }));
}

function codecPrivateOf({ track: { codec, config = new Uint8Array() }, data }: Packet): Uint8Array | undefined {
  // The config of these two only repeats what their frames say, in a form that Matroska does not use.
  if (codec === "vp08" || codec === "vp09") return undefined;
  if (codec === "Opus" && config.length === 0) return opusHeadOfBox(describeOpus(config, data)!.config);
  if (codec !== "fLaC" || fourCcAt(config, 0) === "fLaC") return config;
  return joinBytes("fLaC", [0x80, 0, 0, FLAC_INFO_BYTES], config);
}

function head(id: number, sizeBytes: number): number[] {
  return [...bigEndian(id, Math.ceil(Math.log2(id + 1) / 8)), ...bigEndian(0x10000000 + sizeBytes, 4)];
}

function element(id: number, ...parts: readonly Bytes[]): Uint8Array {
  const body = concatBytes(parts);
  return joinBytes(head(id, body.length), body);
}

function number(id: number, value: number): Uint8Array {
  return element(id, bigEndian(value, 6));
}
