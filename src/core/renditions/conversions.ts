/** Converts a live stream for the outputs that cannot carry it as it is. */

import { codecName } from "../../media/codecs/names.ts";
import { metadataIn } from "../../media/flv/data_message.ts";
import { FLV_CODEC_AAC } from "../../media/flv/tag_body.ts";
import type { Packet, Track } from "../../media/packet.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { Derivation, type Recipe } from "./derivation.ts";
import { withoutMetadataOf } from "./metadata.ts";
import { NO_FFMPEG } from "./transcoder.ts";

/** `aac` and `opus` are the stream with its sound in that codec. `h264` has its picture as H.264 with no B-frames. */
export type Form = "aac" | "opus" | "h264";

const conversions = new WeakMap<LiveStream, Map<Form, LiveStream>>();

/**
 * Gives a stream in the form that an output needs. All who ask for one form share it, and it is made only while it is
 * watched, so call its `watch` before any `await`. It has the source's timeline, other tracks, events and notices.
 *
 * ffmpeg runs only while the source is in another form. Without ffmpeg the track passes unchanged and the stream gets a
 * notice, so an output must still check each frame's codec.
 *
 * While a track is being converted, the others wait for it. For the least delay, take each track from its own form.
 */
export function converted(source: LiveStream, form: Form): LiveStream {
  const forms = conversions.get(source) ?? conversions.set(source, new Map()).get(source)!;
  const existing = forms.get(form);
  if (existing !== undefined) return existing;
  // The source has gathered its packets into batches already, so this stream adds no delay of its own.
  const stream: LiveStream = source.derive({ delay: 0 }, () => {
    if (forms.get(form) === stream) forms.delete(form);
    derivation.stop();
  });
  forms.set(form, stream);
  const recipe = form === "h264" ? plainH264(source) : soundAs(source, form === "aac" ? "mp4a" : "Opus");
  const derivation = new Derivation(source, [stream], recipe);
  return stream;
}

function soundAs(source: LiveStream, codec: "mp4a" | "Opus"): Recipe {
  const passes = (track: Track) => track.codec === codec || !source.transcoder?.isAvailable;
  const goal = `convert its sound to ${codecName(codec)}`;
  const isStale = (packet: Packet) => {
    const id = metadataIn(packet)?.audiocodecid;
    return id !== undefined && !(id === FLV_CODEC_AAC && codec === "mp4a") && source.transcoder?.isAvailable;
  };
  return {
    select: (packet) => isStale(packet) ? withoutMetadataOf("audio", packet) : packet,
    encodes: {
      kind: "audio",
      passes,
      targetsFor: ({ track }) => [track.codec !== codec && canEncode(source, goal) ? { codec } : undefined],
      failed: (error) => noteFailure(source, goal, error),
    },
  };
}

/** H.264 is taken to have B-frames once a frame is shown before one that came earlier. */
function plainH264(source: LiveStream): Recipe {
  const goal = "convert its picture to H.264 with no B-frames";
  const reordered = new WeakSet<Track>();
  let last: Packet | undefined;
  return {
    // Between the first B-frame and the next keyframe, where the encoder can start, the picture stands still.
    select: (packet) => reordered.has(packet.track) && source.transcoder?.isAvailable ? undefined : packet,
    encodes: {
      kind: "video",
      inspect({ frames }) {
        let isNews = false;
        for (const frame of frames.filter(({ track }) => track.kind === "video" && track.id === 0)) {
          if (frame.track === last?.track && !frame.isKeyframe && frame.ptsUs < last.ptsUs) {
            isNews ||= !reordered.has(frame.track);
            reordered.add(frame.track);
          }
          last = frame;
        }
        return isNews;
      },
      targetsFor({ track }) {
        const isPlain = track.codec === "avc1" && !reordered.has(track);
        return [!isPlain && canEncode(source, goal) ? { codec: "avc1" } : undefined];
      },
      failed: (error) => noteFailure(source, goal, error),
    },
  };
}

function canEncode(source: LiveStream, goal: string): boolean {
  if (source.transcoder?.isAvailable) return true;
  source.notices.add(`no-ffmpeg to ${goal}`, `an output asks the server to ${goal}. ${NO_FFMPEG}`);
  return false;
}

function noteFailure(source: LiveStream, goal: string, error: Error): void {
  source.notices.add(`failed to ${goal}`, `the server failed to ${goal}, and keeps trying: ${error.message}`);
}
