import { fitsMp4 } from "../../../media/codecs/describe.ts";
import type { Format } from "../../../media/codecs/format.ts";
import { FrameRateMeter } from "../../../media/frame_rate.ts";
import { LiveFormats } from "../../../media/mp4/muxer/live_formats.ts";
import { MAX_TAGS_PER_FRAGMENT } from "../../../media/mp4/muxer/movie_writer.ts";
import { type Formats, listOf, Muxer } from "../../../media/mp4/muxer/muxer.ts";
import type { MediaKind, Packet, Track } from "../../../media/packet.ts";
import { TrackProbe } from "../../../media/track_probe.ts";
import { LiveWindow } from "./live_window.ts";
import {
  MAX_ADVISED_GOP_MS,
  nothingToCarry,
  type Notify,
  notifyLateAudio,
  notifyLeftOut,
  notifyLongGop,
} from "./notices.ts";
import { PartCutter } from "./part_cutter.ts";
import type { Variant } from "./playlist_text.ts";
import { SilenceFiller } from "./silence_filler.ts";
import { addTimedMetadata, isTimedMetadata, MAX_MESSAGE_BYTES, notifyMessageLeftOut } from "./timed_metadata.ts";

/** Six parts fit a keyframe interval of 2 s. A player stays three parts behind the live edge. */
const PART_TARGET_MS = 334;
/** Video with no audio and few frames gets longer parts, so that each has a picture. */
const MAX_PART_TARGET_MS = 2000;
const SLOW_FRAME_MARGIN = 1.1;
/** A pause in a stream with audio is shortened to this, since a browser stalls at a longer gap. */
const CLOSED_PAUSE_MS = 25;
/**
 * A track that has had no frames for this long is left out, since players wait for every track that is declared. Audio
 * stays if silence can stand in for it.
 */
const MAX_ABSENCE_MS: Readonly<Record<MediaKind, number>> = { audio: 2000, video: 10_000 };
/** Audio from before the first video frame is kept only this far back. */
const MAX_AUDIO_LEAD_MS = 1000;

/**
 * Turns a live stream's default tracks into low-latency HLS. It has no clock: its owner tells it when nothing comes.
 *
 * While the publisher is away the playlist stands still, and afterwards the media runs on as if there had been no pause.
 * `EXT-X-GAP` would keep the playlist moving, but players hang at gaps, or take seconds to get past them.
 */
export class LiveSegmenter {
  readonly window: LiveWindow = new LiveWindow();
  /**
   * Audio has begun that nothing announced. It is left out of this window, since browsers, VLC and GStreamer all stop
   * when a track is added. New viewers should be given a new segmenter.
   */
  missesAudio = false;
  /**
   * The most segments that a viewer has needed in order to start. Long GOPs are split to reach that number and no
   * further, because hls.js can stall where a GOP is split.
   */
  neededSegments = 1;
  readonly #notify: Notify;
  readonly #formats = new LiveFormats();
  readonly #cutter = new PartCutter(this.window);
  readonly #frameRate = new FrameRateMeter();
  /** Set while frames are held to learn the tracks, at the start and after each change. */
  #opening: { readonly probe: TrackProbe; readonly frames: Packet[]; formats: Formats } | undefined;
  /** Set while the muxer has video, and audio for which silence can stand in. */
  #filler: SilenceFiller | undefined;
  /** The tracks whose latest frames HLS could not carry. */
  readonly #leftOut = new Map<MediaKind, Track>();
  /** Data messages wait for the next frame, which settles what is added to their times. */
  readonly #messages: Packet[] = [];
  /** Audio may join this window if it has had audio before, or if another publisher brings it. */
  #acceptsAudio = false;
  /** In the stream's own time. */
  readonly #heardMs: Record<MediaKind, number> = { audio: 0, video: 0 };
  /** What is added to the stream's times, so that they run on across pauses as the playlist's do. */
  #shiftMs = 0;
  #latestMs = -Infinity;
  #keyframeMs = Infinity;
  /** The time of day at which the latest frame came. */
  #frameDateMs = Infinity;

  /** `longestGopMs` is the time between keyframes if that is known, and else 0. */
  constructor(longestGopMs: number, notify: Notify = () => {}) {
    this.#notify = notify;
    this.#cutter.longestGopMs = longestGopMs;
    if (longestGopMs > MAX_ADVISED_GOP_MS) notifyLongGop(notify);
  }

  get variant(): Omit<Variant, "hasCaptions"> {
    const { variant } = this.window;
    const hasIndependentSegments = variant.hasIndependentSegments && this.#cutter.keepsGopsWhole;
    return { ...variant, hasIndependentSegments, frameRate: this.#frameRate.peak };
  }

  /**
   * Takes what has just arrived, at the time of day `nowDateMs`.
   *
   * @throws {MediaError} If HLS can carry none of the tracks.
   */
  add(packets: readonly Packet[], nowDateMs: number): void {
    for (const packet of packets) {
      if (packet.track.id !== 0) continue;
      if (packet.role === "frame") this.#addFrame(packet, nowDateMs);
      else if (packet.role === "sequence-header") this.#addHeader(packet, nowDateMs);
      else if (isTimedMetadata(packet)) this.#addMessage(packet);
    }
    this.#cutter.hurry(this.neededSegments);
    const { window } = this;
    if (window.hasPlaylist) window.startDateMs ||= nowDateMs - window.durationMs - window.pausedMs;
  }

  /** Call this when no packet has come for a while. If there is no playlist yet, the frames so far make one. */
  stall(nowDateMs: number): void {
    this.#settle();
    if (!this.window.hasPlaylist) this.#cutter.flush();
    this.add([], nowDateMs);
  }

  end(nowDateMs: number): void {
    this.#settle();
    this.#placeMessages();
    this.#cutter.flush();
    this.add([], nowDateMs);
    this.window.end();
  }

  #addHeader(header: Packet, nowDateMs: number): void {
    this.#formats.addHeader(header);
    this.#acceptsAudio ||= header.track.kind === "video" && this.#cutter.muxer !== undefined;
    // A publisher that returns starts with its headers. The stream's times go on from where the last one stopped.
    const awayMs = nowDateMs - this.#frameDateMs;
    if (awayMs <= PART_TARGET_MS) return;
    this.window.pausedMs += awayMs;
    this.#frameDateMs = nowDateMs;
  }

  #addMessage(message: Packet): void {
    const refuse = (cause: string) => notifyMessageLeftOut(this.#notify, cause);
    if (message.sizeBytes > MAX_MESSAGE_BYTES) refuse(`it is longer than the limit of ${MAX_MESSAGE_BYTES} bytes`);
    else if (this.#messages.length === MAX_TAGS_PER_FRAGMENT) refuse("too many came at once");
    else this.#messages.push(message);
  }

  #addFrame(frame: Packet, nowDateMs: number): void {
    const { track } = frame;
    const kind = track.kind as MediaKind;
    this.#frameDateMs = nowDateMs;
    const format = fitsMp4(track) ? this.#formats.formatOf(frame) : undefined;
    if (format !== undefined) {
      this.#leftOut.delete(kind);
      if ((this.#opening?.formats[kind] ?? format) !== format) this.#settle();
      if (this.#opening === undefined && !this.#changesTracks(frame, format)) this.#place(frame);
      else this.#hold(frame, format);
    } else if (!fitsMp4(track) || (frame.isKeyframe && track.config !== undefined)) {
      this.#leftOut.set(kind, track);
      const isOtherCarried = this.#cutter.muxer?.formats[otherKind(kind)] && !this.#leftOut.has(otherKind(kind));
      if (this.#opening !== undefined || !isOtherCarried) this.#hold(frame, undefined);
      else this.#notifyLeftOut();
    }
  }

  /** `format` is `undefined` for a frame that is left out. It still shows that its track need not be waited for. */
  #hold(frame: Packet, format: Format | undefined): void {
    const opening = this.#opening ??= { probe: new TrackProbe(), frames: [], formats: {} };
    const other = otherKind(frame.track.kind as MediaKind);
    if (this.#formats.isAnnounced(other)) opening.probe.announced.add(other);
    opening.probe.add(frame);
    if (format !== undefined) {
      opening.frames.push(frame);
      opening.formats = { ...opening.formats, [format.kind]: format };
    }
    if (opening.probe.isSettled) this.#settle();
  }

  /** A track comes or goes at a keyframe, so that the new period can be decoded from its start. */
  #changesTracks(frame: Packet, format: Format): boolean {
    const { kind } = format;
    const formats = this.#cutter.muxer?.formats;
    if (formats === undefined || (formats[kind] ?? format) !== format) return true;
    const other = otherKind(kind);
    // With no audio to keep the playlist going, the wait for video must be short.
    const patienceMs = MAX_ABSENCE_MS[formats.audio === undefined ? "audio" : other];
    const isOtherHeard = this.#heardMs[kind] - this.#heardMs[other] <= patienceMs;
    if (kind === "audio") return formats.video !== undefined && !isOtherHeard;
    if (!frame.isKeyframe || this.#filler !== undefined) return false;
    if (formats.video === undefined) return true;
    if (formats.audio !== undefined) return !isOtherHeard;
    this.missesAudio = isOtherHeard && !this.#acceptsAudio;
    if (this.missesAudio) notifyLateAudio(this.#notify);
    return isOtherHeard && this.#acceptsAudio;
  }

  /** Ends the holding of frames, and starts a new period if their formats differ from the present ones. */
  #settle(): void {
    if (this.#opening === undefined) return;
    const { frames, formats: flowing } = this.#opening;
    this.#opening = undefined;
    if (listOf(flowing).length === 0) throw nothingToCarry([...this.#leftOut.values()]);
    this.#notifyLeftOut();
    const former = this.#cutter.muxer;
    const formats = { ...flowing, audio: flowing.audio ?? this.#awaitedAudio() };
    this.#acceptsAudio = (former?.formats.audio ?? formats.audio) !== undefined;
    this.window.partTargetMs ||= partTargetFor(frames, formats);
    if (former === undefined || former.formats.audio !== formats.audio || former.formats.video !== formats.video) {
      const muxer = new Muxer(formats, former !== undefined, former?.nextSequenceNumber ?? 1, "open");
      this.#cutter.use(muxer);
      const canFill = formats.video !== undefined && formats.audio?.kind === "audio" && formats.audio.silentFrame;
      this.#filler = canFill ? new SilenceFiller(muxer, flowing.audio !== undefined) : undefined;
    }
    const earliestMs = (frames.find(({ track }) => track.kind === "video")?.timeMs ?? 0) - MAX_AUDIO_LEAD_MS;
    this.#heardMs.video = -Infinity;
    this.#heardMs.audio = flowing.audio === undefined ? -Infinity : frames[0].timeMs;
    for (const frame of frames) if (frame.track.kind === "video" || frame.timeMs >= earliestMs) this.#place(frame);
  }

  /** Audio that has no frames now is declared all the same if it may yet come, and silence can stand in until then. */
  #awaitedAudio(): Format | undefined {
    const format = this.#formats.announcedAudio() ?? this.#cutter.muxer?.formats.audio;
    return format?.kind === "audio" && format.silentFrame !== undefined ? format : undefined;
  }

  #notifyLeftOut(): void {
    for (const track of this.#leftOut.values()) notifyLeftOut(this.#notify, track);
  }

  #place(frame: Packet): void {
    const { formats } = this.#cutter.muxer!;
    const kind = frame.track.kind as MediaKind;
    this.#heardMs[kind] = frame.timeMs;
    if (formats[kind] === undefined) return;
    this.#closePause(frame, formats);
    this.#placeMessages();
    const placed = frame.shifted(this.#shiftMs);
    if (kind === "video") {
      this.#measure(placed);
      this.#filler?.beforeVideo(placed.timeMs, frame.timeMs - this.#heardMs.audio);
    } else if (this.#filler?.beforeAudio(placed.timeMs) === false) return;
    this.#latestMs = Math.max(this.#latestMs, placed.timeMs);
    this.#cutter.add(placed);
  }

  /** If no track has had a frame for a while, this moves the frame and all later ones earlier, to close the hole. */
  #closePause(frame: Packet, formats: Formats): void {
    const { partTargetMs } = this.window;
    const pauseMs = frame.timeMs + this.#shiftMs - this.#latestMs;
    // Silence gives each part something to hold, so then the pictures may be far apart.
    const longestMs = this.#filler?.isFilling ? MAX_PART_TARGET_MS : partTargetMs;
    if (pauseMs <= longestMs || pauseMs === Infinity) return;
    const cutMs = pauseMs - (formats.audio === undefined || this.#filler?.isFilling ? longestMs : CLOSED_PAUSE_MS);
    this.#shiftMs -= cutMs;
    this.window.pausedMs += cutMs;
  }

  #placeMessages(): void {
    const { muxer } = this.#cutter;
    if (muxer === undefined || this.#messages.length === 0) return;
    for (const message of this.#messages.splice(0)) {
      addTimedMetadata(muxer, message.shifted(this.#shiftMs), this.#notify);
    }
  }

  #measure({ timeMs, isKeyframe }: Packet): void {
    this.#frameRate.add(timeMs);
    if (timeMs - this.#keyframeMs > MAX_ADVISED_GOP_MS) notifyLongGop(this.#notify);
    if (isKeyframe) this.#keyframeMs = timeMs;
  }
}

function otherKind(kind: MediaKind): MediaKind {
  return kind === "audio" ? "video" : "audio";
}

function partTargetFor(frames: readonly Packet[], formats: Formats): number {
  if (formats.audio !== undefined) return PART_TARGET_MS;
  const stepMs = frames.reduce(
    (most, { timeMs }, at) => Math.max(most, timeMs - (frames[at - 1] ?? frames[0]).timeMs),
    0,
  );
  return Math.min(Math.max(Math.ceil(stepMs * SLOW_FRAME_MARGIN), PART_TARGET_MS), MAX_PART_TARGET_MS);
}
