import { FLV_CODEC_MP3, mp3TagByte } from "../mp3/frame_header.ts";
import { parseAacConfig, parseEsds, parseSoundEntry } from "./audio_config.ts";
import { type Box, invalidMp4 } from "./box.ts";

export type TrackKind = "audio" | "video";

/** How the samples of one sample description become FLV tag bodies. */
export interface Codec {
  /** The whole tag body that configures a decoder, for the codecs that have one. */
  readonly header: Uint8Array | undefined;
  readonly prefixBytes: number;
  writePrefix(target: Uint8Array, at: number, isKeyframe: boolean, compositionMs: number): void;
  /** This codec's fields of `onMetaData`. */
  readonly metadata: Readonly<Record<string, number | boolean>>;
}

/** A codec, or the name of one that cannot be carried. */
type Description = Codec | string;

const FLV_CODEC_AVC = 7;
const FLV_CODEC_AAC = 10;
const AVC_KEYFRAME = 0x17;
const AVC_INTER_FRAME = 0x27;
/** FLV fixes the rate and channel bits for AAC; the true values are in the header. */
const AAC_TAG_BYTE = 0xaf;
const SEQUENCE_HEADER = 0;
const CODED_FRAME = 1;

const VISUAL_ENTRY_BYTES = 78;
const MIN_AVC_CONFIG_BYTES = 7;
const MIN_AAC_CONFIG_BYTES = 2;
const AAC_OBJECT_TYPES = [0x40, 0x66, 0x67, 0x68];
const MP3_OBJECT_TYPES = [0x69, 0x6b];

/** To carry another codec, add its sample entry's type here. */
const DESCRIBERS: Record<TrackKind, ReadonlyMap<string, (entry: Box) => Description>> = {
  video: new Map([["avc1", describeAvc], ["avc3", describeAvc]]),
  audio: new Map([["mp4a", describeMpegAudio], [".mp3", describeMp3]]),
};

const UNSUPPORTED_NAMES: ReadonlyMap<string, string> = new Map([
  ["hvc1", "HEVC"],
  ["hev1", "HEVC"],
  ["av01", "AV1"],
  ["vp09", "VP9"],
  ["mp4v", "MPEG-4 Visual"],
  ["encv", "encrypted video"],
  ["drmi", "encrypted video"],
  ["enca", "encrypted audio"],
  ["drms", "encrypted audio"],
]);

export function describeSampleEntry(kind: TrackKind, entry: Box): Description {
  const describe = DESCRIBERS[kind].get(entry.type);
  if (describe) return describe(entry);
  return `${UNSUPPORTED_NAMES.get(entry.type) ?? kind} (${entry.type})`;
}

function describeAvc(entry: Box): Codec {
  const config = entry.require("avcC", VISUAL_ENTRY_BYTES);
  config.requireBytes(MIN_AVC_CONFIG_BYTES);
  return {
    header: prefixed([AVC_KEYFRAME, SEQUENCE_HEADER, 0, 0, 0], config.bytes),
    prefixBytes: 5,
    writePrefix: writeAvcPrefix,
    metadata: {
      videocodecid: FLV_CODEC_AVC,
      width: entry.u16(24),
      height: entry.u16(26),
      avcprofile: config.u8(1),
      avclevel: config.u8(3),
    },
  };
}

function writeAvcPrefix(target: Uint8Array, at: number, isKeyframe: boolean, compositionMs: number): void {
  target[at] = isKeyframe ? AVC_KEYFRAME : AVC_INTER_FRAME;
  target[at + 1] = CODED_FRAME;
  target[at + 2] = compositionMs >> 16;
  target[at + 3] = compositionMs >> 8;
  target[at + 4] = compositionMs;
}

function describeMpegAudio(entry: Box): Description {
  const sound = parseSoundEntry(entry);
  const esds = entry.find("esds", sound.childrenAt) ?? entry.require("wave", sound.childrenAt).require("esds");
  const { objectType, config } = parseEsds(esds);
  if (MP3_OBJECT_TYPES.includes(objectType)) return describeMp3(entry);
  if (!AAC_OBJECT_TYPES.includes(objectType)) return `audio (mp4a, object type 0x${objectType.toString(16)})`;
  if (!config || config.length < MIN_AAC_CONFIG_BYTES) throw invalidMp4("the AAC track has no decoder configuration");
  // Writers put 2 channels in the sample entry whatever the truth, and its rate field stops at 65535.
  const aac = parseAacConfig(config);
  return {
    header: prefixed([AAC_TAG_BYTE, SEQUENCE_HEADER], config),
    prefixBytes: 2,
    writePrefix: writeAacPrefix,
    metadata: {
      ...audioMetadata(FLV_CODEC_AAC, aac.sampleRateHz || sound.sampleRateHz, aac.channelCount || sound.channelCount),
      aacaot: aac.objectType,
    },
  };
}

function writeAacPrefix(target: Uint8Array, at: number): void {
  target[at] = AAC_TAG_BYTE;
  target[at + 1] = CODED_FRAME;
}

function describeMp3(entry: Box): Codec {
  const { sampleRateHz, channelCount } = parseSoundEntry(entry);
  return mp3Codec(sampleRateHz, channelCount);
}

export function mp3Codec(sampleRateHz: number, channelCount: number): Codec {
  const tagByte = mp3TagByte(sampleRateHz, channelCount);
  return {
    header: undefined,
    prefixBytes: 1,
    writePrefix(target, at) {
      target[at] = tagByte;
    },
    metadata: audioMetadata(FLV_CODEC_MP3, sampleRateHz, channelCount),
  };
}

function audioMetadata(audiocodecid: number, audiosamplerate: number, audiochannels: number): Codec["metadata"] {
  return { audiocodecid, audiosamplerate, audiochannels, stereo: audiochannels > 1 };
}

/** Copies, so that a header does not keep the whole moov in memory. */
function prefixed(prefix: readonly number[], body: Uint8Array): Uint8Array {
  const payload = new Uint8Array(prefix.length + body.length);
  payload.set(prefix);
  payload.set(body, prefix.length);
  return payload;
}
