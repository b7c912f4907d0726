import type { Format } from "../../../media/codecs/format.ts";
import { LiveFormats } from "../../../media/mp4/muxer/live_formats.ts";
import { type Formats, Muxer } from "../../../media/mp4/muxer/muxer.ts";
import type { MediaKind, Packet } from "../../../media/packet.ts";
import { TrackProbe } from "../../../media/track_probe.ts";
import { LiveWindow } from "./live_window.ts";
import { PartCutter } from "./part_cutter.ts";

/** Six parts fit a keyframe interval of 2 s. A player stays three parts behind the live edge. */
const PART_TARGET_MS = 334;
/** Video with no audio and few frames gets longer parts, so that each has a picture. */
const MAX_PART_TARGET_MS = 2000;
const SLOW_FRAME_MARGIN = 1.1;
/** A pause in a stream with audio is shortened to this, since a browser stalls at a longer gap. */
const CLOSED_PAUSE_MS = 25;
/** A track that has been silent for this long is left out, since players wait for every track that is declared. */
const MAX_SILENCE_MS: Readonly<Record<MediaKind, number>> = { audio: 2000, video: 10_000 };
/** Audio from before the first video frame is kept only this far back. */
const MAX_AUDIO_LEAD_MS = 1000;

/**
 * Turns a live stream's default tracks into low-latency HLS. It has no clock: its owner tells it when nothing comes.
 */
export class LiveSegmenter {
  readonly window: LiveWindow = new LiveWindow();
  readonly #formats = new LiveFormats();
  readonly #cutter = new PartCutter(this.window);
  /** Set while frames are held to learn the tracks, at the start and after each change. */
  #opening: { readonly probe: TrackProbe; readonly frames: Packet[]; formats: Formats } | undefined;
  /** In the stream's own time. */
  readonly #heardMs: Record<MediaKind, number> = { audio: 0, video: 0 };
  /** What is added to the stream's times, so that they run on across pauses as the playlist's do. */
  #shiftMs = 0;
  #latestMs = -Infinity;
  #isStalled = false;

  /** `longestGopMs` is the time between keyframes if that is known, and else 0. */
  constructor(longestGopMs: number) {
    this.#cutter.longestGopMs = longestGopMs;
  }

  /**
   * Takes what has just arrived, at the time of day `nowDateMs`.
   *
   * @throws {MediaError} For a codec that HLS cannot carry.
   */
  add(packets: readonly Packet[], nowDateMs: number): void {
    for (const packet of packets) {
      if (packet.track.id !== 0) continue;
      if (packet.role === "sequence-header") this.#formats.addHeader(packet);
      const format = packet.role === "frame" ? this.#formats.formatOf(packet) : undefined;
      if (format !== undefined) this.#accept(packet, format);
    }
    this.#cutter.hurry();
    const { window } = this;
    if (window.hasPlaylist) window.startDateMs ||= nowDateMs - window.durationMs;
  }

  /**
   * Call this when no packet has come for a while. The playlist must keep changing, so it gets the held frames, and
   * after that gaps.
   */
  stall(nowDateMs: number): void {
    if (this.#isStalled && this.window.hasPlaylist) {
      const gapMs = this.#cutter.addGap();
      this.#shiftMs += gapMs;
      this.#latestMs += gapMs;
    }
    this.#isStalled = true;
    this.#settle();
    this.#cutter.flush();
    this.add([], nowDateMs);
  }

  end(nowDateMs: number): void {
    this.#isStalled = false;
    this.stall(nowDateMs);
    this.window.end();
  }

  #accept(frame: Packet, format: Format): void {
    const { kind } = format;
    this.#isStalled = false;
    if ((this.#opening?.formats[kind] ?? format) !== format) this.#settle();
    if (this.#opening === undefined && !this.#changesTracks(frame, format)) return this.#place(frame);
    const opening = this.#opening ??= { probe: new TrackProbe(), frames: [], formats: {} };
    const other = kind === "audio" ? "video" : "audio";
    if (this.#formats.isAnnounced(other)) opening.probe.announced.add(other);
    opening.probe.add(frame);
    opening.frames.push(frame);
    opening.formats = { ...opening.formats, [kind]: format };
    if (opening.probe.isSettled) this.#settle();
  }

  /** A track comes or goes at a keyframe, so that the new period can be decoded from its start. */
  #changesTracks(frame: Packet, format: Format): boolean {
    const { kind } = format;
    const formats = this.#cutter.muxer?.formats;
    if (formats === undefined || (formats[kind] ?? format) !== format) return true;
    const other = kind === "audio" ? "video" : "audio";
    // With no audio to keep the playlist going, the wait for video must be short.
    const patienceMs = MAX_SILENCE_MS[formats.audio === undefined ? "audio" : other];
    const isOtherHeard = this.#heardMs[kind] - this.#heardMs[other] <= patienceMs;
    if (kind === "audio") return formats.video !== undefined && !isOtherHeard;
    return frame.isKeyframe && (formats.video === undefined || (formats.audio !== undefined) !== isOtherHeard);
  }

  #settle(): void {
    if (this.#opening === undefined) return;
    const { frames, formats } = this.#opening;
    this.#opening = undefined;
    const former = this.#cutter.muxer;
    this.window.partTargetMs ||= partTargetFor(frames, formats);
    if (former === undefined || former.formats.audio !== formats.audio || former.formats.video !== formats.video) {
      this.#cutter.use(new Muxer(formats, former !== undefined, former?.nextSequenceNumber ?? 1));
    }
    const earliestMs = (frames.find(({ track }) => track.kind === "video")?.timeMs ?? 0) - MAX_AUDIO_LEAD_MS;
    this.#heardMs.audio = this.#heardMs.video = -Infinity;
    for (const frame of frames) if (frame.track.kind === "video" || frame.timeMs >= earliestMs) this.#place(frame);
  }

  #place(frame: Packet): void {
    const { formats } = this.#cutter.muxer!;
    const kind = frame.track.kind as MediaKind;
    this.#heardMs[kind] = frame.timeMs;
    if (formats[kind] === undefined) return;
    const { partTargetMs } = this.window;
    const pauseMs = frame.timeMs + this.#shiftMs - this.#latestMs;
    if (pauseMs > partTargetMs && pauseMs < Infinity) {
      this.#shiftMs -= pauseMs - (formats.audio === undefined ? partTargetMs : CLOSED_PAUSE_MS);
    }
    const placed = frame.shifted(this.#shiftMs);
    this.#latestMs = Math.max(this.#latestMs, placed.timeMs);
    this.#cutter.add(placed);
  }
}

function partTargetFor(frames: readonly Packet[], formats: Formats): number {
  if (formats.audio !== undefined) return PART_TARGET_MS;
  const stepMs = frames.reduce(
    (most, { timeMs }, at) => Math.max(most, timeMs - (frames[at - 1] ?? frames[0]).timeMs),
    0,
  );
  return Math.min(Math.max(Math.ceil(stepMs * SLOW_FRAME_MARGIN), PART_TARGET_MS), MAX_PART_TARGET_MS);
}
