/** A stream's codecs and sizes, from its own bytes where they tell, since an encoder's metadata may be wrong. */

import { Refusal } from "../../base/refusal.ts";
import type { StreamUse, Users } from "../../core/apps/stream_uses.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { describeTrack } from "../../media/codecs/describe.ts";
import type { Format } from "../../media/codecs/format.ts";
import { metadataOf } from "../../media/flv/data_message.ts";
import { codecOf, inspectPayload, isFrame } from "../../media/flv/tag_body.ts";
import { MediaError } from "../../media/media_file.ts";
import type { Packet } from "../../media/packet.ts";
import type { Stream } from "../model.ts";
import { tenths } from "../monitor/gauge.ts";

type Formats = Pick<Stream, "video" | "audio">;

const UNKNOWN: Formats = { video: null, audio: null };
const CODEC_NAMES: ReadonlyMap<string, string> = new Map(Object.entries({
  "avc1": "H.264",
  "hvc1": "HEVC",
  "vvc1": "VVC",
  "av01": "AV1",
  "vp08": "VP8",
  "vp09": "VP9",
  "mp4a": "AAC",
  ".mp3": "MP3",
  "fLaC": "FLAC",
  "ac-3": "AC-3",
  "ec-3": "E-AC-3",
}));

/** For as long as someone plays the file. */
const ofFiles = new WeakMap<Users, Promise<Formats>>();

export function formatsOfLive({ isOnAir, headers, meter }: LiveStream, framesPerSecond: number | null): Formats {
  return isOnAir ? formatsOf(headers, meter.keyframe, meter.audioFrame, framesPerSecond) : UNKNOWN;
}

export function formatsOfFile(users: Users, use: StreamUse): Promise<Formats> {
  if (!ofFiles.has(users)) ofFiles.set(users, readFormats(use));
  return ofFiles.get(users)!;
}

async function readFormats(use: StreamUse): Promise<Formats> {
  try {
    await using clip = await use.file!.open();
    const cursor = await clip.seek(0);
    const packets = await cursor.read();
    const first = (track: string) =>
      packets.find((packet) => packet.track === track && isFrame(inspectPayload(packet)));
    const metadata: Packet[] = clip.metadata ? [{ track: "data", timeMs: 0, payload: clip.metadata }] : [];
    return formatsOf([...metadata, ...cursor.headers, ...packets], first("video"), first("audio"), null);
  } catch (error) {
    if (error instanceof Refusal || error instanceof MediaError) return UNKNOWN;
    throw error;
  }
}

function formatsOf(
  headers: readonly Packet[],
  picture: Packet | undefined,
  sound: Packet | undefined,
  framesPerSecond: number | null,
): Formats {
  const metadata = headers.values().filter(({ track }) => track === "data").map(({ payload }) => metadataOf(payload))
    .find(Boolean);
  const stated = (name: string, rounded = Math.round) => {
    const value = metadata?.[name];
    return typeof value === "number" && value > 0 && value < 2 ** 31 ? rounded(value) : null;
  };
  const [video, audio] = [picture, sound].map((frame) => frame && formatOf(headers, frame));
  return {
    video: picture === undefined ? null : {
      codec: nameOfCodec(picture),
      width: video?.kind === "video" ? video.width : stated("width"),
      height: video?.kind === "video" ? video.height : stated("height"),
      framesPerSecond: framesPerSecond ?? stated("framerate", tenths) ?? stated("videoframerate", tenths),
    },
    audio: sound === undefined ? null : {
      codec: nameOfCodec(sound),
      sampleRateHz: audio?.kind === "audio" ? audio.sampleRateHz : stated("audiosamplerate"),
      channels: audio?.kind === "audio" ? audio.channelCount : stated("audiochannels"),
    },
  };
}

function formatOf(headers: readonly Packet[], frame: Packet): Format | undefined {
  const header = headers.find((packet) => {
    const info = inspectPayload(packet);
    return info.role === "header" && info.slot === frame.track;
  });
  try {
    return describeTrack(header, frame);
  } catch (error) {
    if (error instanceof MediaError) return undefined;
    throw error;
  }
}

function nameOfCodec(frame: Packet): string {
  const codec = codecOf(frame);
  return CODEC_NAMES.get(codec) ?? codec;
}
