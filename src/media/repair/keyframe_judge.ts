import type { Entry } from "../codecs/common/nal_syntax.ts";
import type { Packet } from "../packet.ts";
import type { Report } from "./findings.ts";

/** Longer than the longest keyframe interval that encoders have by default, which is 250 frames at 24 a second. */
const MAX_KEYFRAME_WAIT_MS = 12_000;

/** Decides which pictures of one track are keyframes. The bitstream outranks the flag wherever it is clear. */
export class KeyframeJudge {
  readonly #report: Report;
  readonly #isLive: boolean;
  /** The time of the latest picture that the bitstream showed to be a keyframe, or else of the first picture. */
  #keyframeMs: number | undefined;
  #wasFlagged = false;
  #hasFalseFlags = false;
  #hasClosedEntry = false;

  constructor(report: Report, isLive: boolean) {
    this.#report = report;
    this.#isLive = isLive;
  }

  isKeyframe({ isKeyframe: isFlagged, timeMs, track }: Packet, entry: Entry): boolean {
    const isSingledOut = isFlagged && !this.#wasFlagged;
    this.#wasFlagged = isFlagged;
    this.#keyframeMs ??= timeMs;
    if (entry === "none") {
      if (!isFlagged) return false;
      // Some encoders refresh the picture without saying so in the bitstream. Their flags are all that a joiner has.
      const isLastResort = this.#isLive && isSingledOut && timeMs - this.#keyframeMs > MAX_KEYFRAME_WAIT_MS;
      this.#report(isLastResort ? "intra-refresh" : "false-keyframes");
      this.#hasFalseFlags = true;
      return isLastResort;
    }
    // An I picture at a scene cut is no place to start, and only a trustworthy flag tells it from one that is.
    if (entry === "intra" && (!isFlagged || (this.#hasFalseFlags && this.#hasClosedEntry))) return false;
    this.#keyframeMs = timeMs;
    if (!isFlagged) this.#report("unflagged-keyframes");
    if (entry === "closed") this.#hasClosedEntry = true;
    else if (entry === "gradual") this.#report("intra-refresh");
    // Open GOPs are the rule in HEVC, and its players can start at them.
    else if (track.codec === "avc1") this.#report("open-gop");
    return true;
  }
}
