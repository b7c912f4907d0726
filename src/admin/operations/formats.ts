/** A stream's codecs and sizes, from its own bytes where they tell, since an encoder's metadata may be wrong. */

import type { AmfObject } from "../../base/amf/values.ts";
import { Refusal } from "../../base/refusal.ts";
import type { StreamUse, Users } from "../../core/clients/stream_uses.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import type { Notices } from "../../core/live/notices.ts";
import { type TrackInfo, trackInfoOf } from "../../media/codecs/describe.ts";
import { codecName } from "../../media/codecs/names.ts";
import { metadataIn, metadataOf } from "../../media/flv/data_message.ts";
import { MediaError } from "../../media/media_file.ts";
import type { Stream } from "../model.ts";
import { tenths } from "../monitor/gauge.ts";

type Formats = Pick<Stream, "video" | "audio">;
/** A file's notices grow while it is played, so the list itself is kept. */
type FileFacts = Formats & { readonly notices?: Notices };

const UNKNOWN: Formats = { video: null, audio: null };

/** For as long as someone plays the file. */
const ofFiles = new WeakMap<Users, Promise<FileFacts>>();

export function formatsOfLive({ isOnAir, headers, tracks }: LiveStream, framesPerSecond: number | null): Formats {
  return isOnAir ? formatsOf(tracks, headers.map(metadataIn).find(Boolean), framesPerSecond) : UNKNOWN;
}

export async function formatsOfFile(users: Users, use: StreamUse): Promise<Formats & Pick<Stream, "notices">> {
  if (!ofFiles.has(users)) ofFiles.set(users, readFormats(use));
  const facts = await ofFiles.get(users)!;
  return { ...facts, notices: facts.notices?.all ?? [] };
}

async function readFormats(use: StreamUse): Promise<FileFacts> {
  try {
    await using clip = await use.file!.open();
    const cursor = await clip.seek(0);
    const packets = await cursor.read();
    const keyframes = ["video", "audio"].flatMap((kind) =>
      packets.find(({ track, isKeyframe }) => isKeyframe && track.kind === kind && track.id === 0) ?? []
    );
    const formats = formatsOf(keyframes.map(trackInfoOf), clip.metadata && metadataOf(clip.metadata), null);
    return { ...formats, notices: clip.notices };
  } catch (error) {
    if (error instanceof Refusal || error instanceof MediaError) return UNKNOWN;
    throw error;
  }
}

function formatsOf(
  tracks: readonly TrackInfo[],
  metadata: AmfObject | undefined,
  framesPerSecond: number | null,
): Formats {
  const stated = (name: string, rounded = Math.round) => {
    const value = metadata?.[name];
    return typeof value === "number" && value > 0 && value < 2 ** 31 ? rounded(value) : null;
  };
  const [video, audio] = ["video", "audio"].map((kind) =>
    tracks.find((track) => track.kind === kind && track.id === 0)
  );
  return {
    video: video === undefined ? null : {
      codec: codecName(video.codec),
      width: video.width ?? stated("width"),
      height: video.height ?? stated("height"),
      framesPerSecond: framesPerSecond ?? stated("framerate", tenths) ?? stated("videoframerate", tenths),
    },
    audio: audio === undefined ? null : {
      codec: codecName(audio.codec),
      sampleRateHz: audio.sampleRateHz ?? stated("audiosamplerate"),
      channels: audio.channelCount ?? stated("audiochannels"),
    },
  };
}
