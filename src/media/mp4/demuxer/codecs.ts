import { joinBytes, readBigEndian } from "../../../base/bytes.ts";
import { parseAacConfig } from "../../codecs/aac.ts";
import { FLAC_INFO_BYTES, parseFlacInfo } from "../../codecs/flac.ts";
import { OPUS_RATE_HZ, opusHeadOfBox } from "../../codecs/opus.ts";
import { PacketType } from "../../flv/enhanced.ts";
import { hasPlainForm, tagPrefix } from "../../flv/muxer.ts";
import { FLV_CODEC_AAC, FLV_CODEC_AVC, FrameType, hasOffset } from "../../flv/tag_body.ts";
import { FLV_CODEC_MP3 } from "../../mp3/frame_header.ts";
import type { MediaKind, Rotation, Track } from "../../packet.ts";
import type { Box } from "../box.ts";
import { parseEsds, parseSoundEntry } from "./audio_config.ts";

type Metadata = Readonly<Record<string, number | boolean>>;

/**
 * One sample description. Samples are copied out of the file's blocks in any case, so each gets its FLV prefix on the way,
 * which saves RTMP viewers a second copy.
 */
export interface Codec {
  readonly track: Track;
  readonly prefixBytes: number;
  writePrefix(target: Uint8Array, isKeyframe: boolean, compositionMs: number): void;
  /** This codec's fields of `onMetaData`. */
  readonly metadata: Metadata;
}

/** What a sample entry says. */
interface Description {
  readonly fourCc: string;
  readonly config?: Uint8Array;
  readonly metadata: Metadata;
}

const VISUAL_ENTRY_BYTES = 78;
const MIN_AAC_CONFIG_BYTES = 2;
const AAC_OBJECT_TYPES = [0x40, 0x66, 0x67, 0x68];
const MP3_OBJECT_TYPES = [0x69, 0x6b];
/** A full box's version and flags, then a FLAC block's type and length. */
const FLAC_INFO_AT = 8;
const PLAIN_IDS: Metadata = { "avc1": FLV_CODEC_AVC, "mp4a": FLV_CODEC_AAC, ".mp3": FLV_CODEC_MP3 };

/** To carry another codec, add its sample entry's type here. A string is the name of one that cannot be carried. */
const DESCRIBERS: Record<MediaKind, ReadonlyMap<string, (entry: Box) => Description | string>> = {
  video: new Map([
    ["avc1", describeAvc],
    ["avc3", describeAvc],
    ["hvc1", (entry) => describeVideo(entry, "hvc1", "hvcC", 0)],
    ["hev1", (entry) => describeVideo(entry, "hvc1", "hvcC", 0)],
    ["av01", (entry) => describeVideo(entry, "av01", "av1C", 4)],
    ["vp09", (entry) => describeVideo(entry, "vp09", "vpcC", 12)],
  ]),
  audio: new Map([
    ["mp4a", describeMpegAudio],
    [".mp3", (entry) => describeSound(entry, ".mp3")],
    ["ac-3", (entry) => describeSound(entry, "ac-3")],
    ["ec-3", (entry) => describeSound(entry, "ec-3")],
    ["Opus", describeOpus],
    ["fLaC", describeFlac],
  ]),
};

const UNSUPPORTED_NAMES: ReadonlyMap<string, string> = new Map([
  ["mp4v", "MPEG-4 Visual"],
  [".mp2", "MP2"],
  ["s263", "H.263"],
  ["h263", "H.263"],
  ["mp2v", "MPEG-2 video"],
  ["m2v1", "MPEG-2 video"],
  ["jpeg", "JPEG"],
  ...["apch", "apcn", "apcs", "apco", "ap4h"].map((type) => [type, "ProRes"] as const),
  ...["lpcm", "ipcm", "sowt", "twos", "in24", "in32", "fl32"].map((type) => [type, "PCM"] as const),
  ["alaw", "G.711"],
  ["ulaw", "G.711"],
  ["samr", "AMR"],
  ["sawb", "AMR"],
  ["alac", "Apple Lossless"],
  ["encv", "encrypted video"],
  ["drmi", "encrypted video"],
  ["enca", "encrypted audio"],
  ["drms", "encrypted audio"],
]);

/** Gives a codec, or the name of one that cannot be carried. `trackId` is the one that viewers see. */
export function describeSampleEntry(
  kind: MediaKind,
  entry: Box,
  trackId: number,
  rotationDegrees?: Rotation,
): Codec | string {
  const description = DESCRIBERS[kind].get(entry.type)?.(entry) ??
    `${UNSUPPORTED_NAMES.get(entry.type) ?? kind} (${entry.type})`;
  return typeof description === "string" ? description : carry(kind, description, trackId, rotationDegrees);
}

/** FLV carries layers I and II under MP3's id. Their own name lets an output that cannot carry them say so. */
export function withCodecName(codec: Codec, name: string): Codec {
  return { ...codec, track: { ...codec.track, codec: name } };
}

export function mp3Codec(sampleRateHz: number, channelCount: number): Codec {
  return carry("audio", { fourCc: ".mp3", metadata: audioMetadata(sampleRateHz, channelCount) }, 0);
}

function carry(kind: MediaKind, description: Description, trackId: number, rotationDegrees?: Rotation): Codec {
  const { fourCc: codec, config, metadata } = description;
  // A copy, so that the config does not keep the whole moov in memory.
  const track: Track = { kind, id: trackId, codec, config: config?.slice(), ...rotationDegrees && { rotationDegrees } };
  const isOffset = hasOffset({ packetType: PacketType.coded, codec });
  const sound = { sampleRateHz: Number(metadata.audiosamplerate), channelCount: Number(metadata.audiochannels) };
  const prefix = tagPrefix(track, PacketType.coded, FrameType.key, 0, sound);
  const codecId = hasPlainForm(track) ? PLAIN_IDS[codec] : readBigEndian(joinBytes(codec), 0, 4);
  return {
    track,
    prefixBytes: prefix.length,
    writePrefix(target, isKeyframe, compositionMs) {
      for (let index = 0; index < prefix.length; index++) target[index] = prefix[index];
      if (!isKeyframe) target[0] = prefix[0] & 0x8f | FrameType.inter << 4;
      if (!isOffset) return;
      const end = prefix.length;
      target[end - 3] = compositionMs >> 16;
      target[end - 2] = compositionMs >> 8;
      target[end - 1] = compositionMs;
    },
    metadata: { [`${kind}codecid`]: codecId, ...metadata, ...rotationDegrees && { rotation: rotationDegrees } },
  };
}

function describeVideo(entry: Box, fourCc: string, configType: string, leastBytes: number): Required<Description> {
  const config = entry.require(configType, VISUAL_ENTRY_BYTES);
  config.requireBytes(leastBytes);
  return { fourCc, config: config.bytes, metadata: { width: entry.u16(24), height: entry.u16(26) } };
}

function describeAvc(entry: Box): Description {
  const { fourCc, config, metadata } = describeVideo(entry, "avc1", "avcC", 0);
  // An empty record is no fault where the frames have the parameter sets.
  if (config.length < 4) return { fourCc, config, metadata };
  return { fourCc, config, metadata: { ...metadata, avcprofile: config[1], avclevel: config[3] } };
}

function describeMpegAudio(entry: Box): Description | string {
  const sound = parseSoundEntry(entry);
  const esds = entry.find("esds", sound.childrenAt) ?? entry.require("wave", sound.childrenAt).require("esds");
  const { objectType, config } = parseEsds(esds);
  if (MP3_OBJECT_TYPES.includes(objectType)) return describeSound(entry, ".mp3");
  if (!AAC_OBJECT_TYPES.includes(objectType)) return `audio (mp4a, object type 0x${objectType.toString(16)})`;
  // The frames may have ADTS headers instead. If they have none, `Intake` warns of it.
  if (!config || config.length < MIN_AAC_CONFIG_BYTES) return describeSound(entry, "mp4a");
  // Writers put 2 channels in the sample entry whatever the truth, and its rate field stops at 65535.
  const aac = parseAacConfig(config);
  const metadata = audioMetadata(aac.sampleRateHz || sound.sampleRateHz, aac.channelCount || sound.channelCount);
  return { fourCc: "mp4a", config, metadata: { ...metadata, aacaot: aac.objectType } };
}

function describeOpus(entry: Box): Description {
  const dOps = entry.require("dOps", parseSoundEntry(entry).childrenAt);
  dOps.requireBytes(11);
  return { fourCc: "Opus", config: opusHeadOfBox(dOps.bytes), metadata: audioMetadata(OPUS_RATE_HZ, dOps.u8(1)) };
}

/** The specification puts a signature and a block header before the stream information, and FFmpeg does not. */
function describeFlac(entry: Box): Description {
  const dfLa = entry.require("dfLa", parseSoundEntry(entry).childrenAt);
  dfLa.requireBytes(FLAC_INFO_AT + FLAC_INFO_BYTES);
  const config = dfLa.bytes.subarray(FLAC_INFO_AT, FLAC_INFO_AT + FLAC_INFO_BYTES);
  const { sampleRateHz, channelCount } = parseFlacInfo(config);
  return { fourCc: "fLaC", config, metadata: audioMetadata(sampleRateHz, channelCount) };
}

/** For a codec whose frames describe themselves. */
function describeSound(entry: Box, fourCc: string): Description {
  const { sampleRateHz, channelCount } = parseSoundEntry(entry);
  return { fourCc, metadata: audioMetadata(sampleRateHz, channelCount) };
}

function audioMetadata(audiosamplerate: number, audiochannels: number): Metadata {
  return { audiosamplerate, audiochannels, stereo: audiochannels > 1 };
}
