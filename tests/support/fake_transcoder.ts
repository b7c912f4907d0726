import { aborted, sleep } from "../../src/base/timers.ts";
import { AAC_TRACK } from "../../src/core/renditions/transcoder.ts";
import { makeFrame, makeTrack } from "../../src/media/packet.ts";

/** Stands in for ffmpeg in unit tests. Each frame comes out once for each target, `delayMs` after it went in. */
export class FakeTranscoder {
  isAvailable = true;
  delayMs = 100;
  /** How the next runs go. After them, runs work. */
  faults: ("dies" | "hangs")[] = [];
  /** The targets of each run so far. */
  runs = [];
  runningCount = 0;

  async encode({ frames, targets, signal, onFrame }) {
    this.runs.push(targets);
    const fault = this.faults.shift();
    if (fault === "dies") throw new Error("ffmpeg has ended with status 1.");
    this.runningCount++;
    const tracks = targets.map(({ codec, height = 0 }) =>
      codec === "mp4a" ? AAC_TRACK : makeTrack(codec === "avc1" ? "video" : "audio", codec, Uint8Array.of(2, height))
    );
    let last;
    if (fault === "hangs") await aborted(signal);
    for await (const batch of frames) {
      last = sleep(this.delayMs, signal).then(() => {
        for (const { ptsUs, isKeyframe } of signal.aborted ? [] : batch.toSorted((a, b) => a.ptsUs - b.ptsUs)) {
          tracks.forEach((track, at) => onFrame(at, makeFrame(track, Uint8Array.of(0), { dtsUs: ptsUs, isKeyframe })));
        }
      });
    }
    await last;
    this.runningCount--;
  }
}
