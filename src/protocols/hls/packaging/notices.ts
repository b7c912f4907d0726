/** What the operator is told when HLS cannot give viewers all of a stream or a file. */

import { fitsMp4 } from "../../../media/codecs/describe.ts";
import { codecName } from "../../../media/codecs/names.ts";
import { MediaError } from "../../../media/media_file.ts";
import type { Track } from "../../../media/packet.ts";

/** `key` names the kind of notice, so that each kind is logged once. */
export type Notify = (key: string, text: string) => void;

/** Apple recommends 2 s. Many services accept 4 s, which with uneven frame times comes out a little longer. */
export const MAX_ADVISED_GOP_MS = 4500;

export function notifyLeftOut(notify: Notify, track: Track): void {
  const [loss, advised] = track.kind === "audio" ? ["sound", "AAC"] : ["picture", "H.264"];
  const remedy = fitsMp4(track) ? "Check the encoder" : `Encode the ${track.kind} as ${advised}`;
  notify(`hls-no-${track.kind}`, `${causeOf(track)}, so HLS viewers get no ${loss}. ${remedy}.`);
}

export function notifyLateAudio(notify: Notify): void {
  notify(
    "hls-late-audio",
    "the audio began after the video, so HLS viewers who came before it get no sound until they load the stream " +
      "again. Have the encoder send audio from the start.",
  );
}

export function notifyLongGop(notify: Notify): void {
  notify(
    "hls-long-gop",
    `keyframes are more than ${Math.floor(MAX_ADVISED_GOP_MS / 1000)} s apart, so HLS players start slowly and stay ` +
      "far behind. Set the encoder's keyframe interval to 2 s.",
  );
}

/** The error for a stream or a file of which every track is left out. */
export function nothingToCarry(leftOut: readonly Track[]): MediaError {
  const causes = leftOut.map(causeOf).join(", and ");
  return new MediaError("no-supported-track", causes || "HLS needs audio or video, and there is neither");
}

function causeOf(track: Track): string {
  const name = `${codecName(track.codec).replace(/[^ -~]/g, "?")} ${track.kind}`;
  return fitsMp4(track) ? `HLS cannot read the configuration of the ${name}` : `HLS cannot carry ${name}`;
}
