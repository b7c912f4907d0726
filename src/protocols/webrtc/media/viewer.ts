import { Refusal } from "../../../base/refusal.ts";
import { sleep } from "../../../base/timers.ts";
import type { InstanceContext } from "../../../core/clients/context.ts";
import { LiveStream } from "../../../core/live/live_stream.ts";
import { playSource } from "../../../core/playback/play_source.ts";
import type { FileSource, PlaySource } from "../../../core/playback/playlist.ts";
import { converted } from "../../../core/renditions/conversions.ts";
import { renditionsOf, SOURCE } from "../../../core/renditions/renditions.ts";
import { codecName } from "../../../media/codecs/names.ts";
import type { MediaKind, Packet, Track } from "../../../media/packet.ts";
import type { RtcpMessage } from "../../../media/rtp/rtcp.ts";
import type { Offer, OfferedCodec, OfferedTrack } from "../signalling/offer.ts";
import type { MediaRole, Wire } from "./media_role.ts";
import { OutgoingTrack } from "./outgoing_track.ts";
import { RenditionChoice } from "./rendition_choice.ts";
import { Sender } from "./sender.ts";
import { SideFeed } from "./side_feed.ts";
import { isReordered, type Survey } from "./survey.ts";

/** After the last frame, the peer needs time to show it, and to ask for what it has missed. */
const LINGER_MS = 1000;
/** What a track is converted to, if the peer cannot be sent it as it is. */
const CONVERSIONS = { video: { form: "h264", codec: "avc1" }, audio: { form: "opus", codec: "Opus" } } as const;

/** Plays a live stream or a file to a peer. It takes each track as it is if it can, and otherwise converted. */
export class WebRtcViewer implements MediaRole {
  readonly tracks: Partial<Record<MediaKind, OutgoingTrack>> = {};
  readonly #source: PlaySource;
  readonly #instance: InstanceContext;
  readonly #needsConversion: boolean;
  readonly #closed = new AbortController();
  /** The tracks that the peer cannot be sent as they are. */
  readonly #converted = new Set<MediaKind>();
  /** The tracks that do not come from the source itself, and a rendition that takes over at its next keyframe. */
  readonly #feeds: Partial<Record<MediaKind | "next", SideFeed>> = {};
  #live: { readonly stream: LiveStream; readonly choice: RenditionChoice } | undefined;
  #sender: Sender | undefined;
  #lastPicture: Packet | undefined;
  #hasWarned = false;
  #refusal: Refusal | undefined;

  /** Throws a `Refusal` if the peer cannot be sent the picture, or cannot be sent anything. */
  constructor({ tracks: offered }: Offer, source: PlaySource, survey: Survey, instance: InstanceContext) {
    this.#source = source;
    this.#instance = instance;
    for (const kind of ["video", "audio"] as const) {
      const codecs = codecsFor(offered[kind], survey[kind]);
      if (codecs.length > 0) this.tracks[kind] = new OutgoingTrack(codecs);
    }
    const wanted = [survey.video, survey.audio].filter((track) => track && offered[track.kind as MediaKind]) as Track[];
    const problems = wanted.map((track) => this.#problemWith(track, track.kind === "video" && survey.hasBFrames));
    const lost = wanted.filter((track, at) => problems[at] !== undefined && !this.#canConvert(track.kind as MediaKind));
    const problem = problems[wanted.indexOf(lost[0])] ?? "the viewer takes none of its tracks";
    const isLeftWithNothing = survey.isEmpty ? Object.keys(this.tracks).length === 0 : lost.length === wanted.length;
    if (lost[0]?.kind === "video" || isLeftWithNothing) throw this.#refuse(problem);
    if (lost.length > 0) this.#warnOfSilence(problem);
    this.#needsConversion = problems.filter(Boolean).length > lost.length;
  }

  get droppedFrames(): number {
    return this.#sender?.droppedFrames ?? 0;
  }

  async run(wire: Wire): Promise<void> {
    const source = this.#source;
    this.#sender = new Sender(
      wire,
      this.tracks,
      () => this.#live?.choice.stepDown(performance.now()) && this.#changeRendition(),
    );
    await (source.kind === "file" && this.#needsConversion ? this.#playConverted(source) : this.#play(source));
    if (this.#refusal !== undefined) throw this.#refusal;
    await sleep(LINGER_MS, this.#closed.signal);
    if (this.#refusal !== undefined) throw this.#refusal;
  }

  rtp(): void {}

  rtcp(message: RtcpMessage): void {
    this.#sender?.rtcp(message);
  }

  check(nowMs: number): void {
    this.#sender?.check(nowMs);
    if (this.#live?.choice.check(nowMs)) this.#changeRendition();
  }

  close(): void {
    this.#closed.abort();
    this.#sender?.close();
    for (const slot of ["video", "audio", "next"] as const) this.#setFeed(slot, undefined);
    this.#live = undefined;
  }

  #play(source: PlaySource): Promise<void> {
    const stream = source.kind === "live" ? source.open() : undefined;
    this.#live = stream && { stream, choice: new RenditionChoice(stream) };
    // A live stream's first frames are its GOP cache. Those of a file are simply due.
    let isPast = stream !== undefined;
    return playSource(source, {
      send: ({ frames }) => {
        if (frames.length === 0) return;
        for (const frame of frames) this.#inspect(frame);
        const isBack = this.#feeds.video !== undefined && this.#live?.choice.name === SOURCE &&
          !this.#converted.has("video");
        const keyframeAt = isBack ? frames.findIndex(({ startsGop }) => startsGop) : -1;
        const feeds = { ...this.#feeds };
        if (keyframeAt >= 0) this.#setFeed("video", undefined);
        const isOwn = ({ track: { kind } }: Packet, at: number) =>
          feeds[kind as MediaKind] === undefined || (kind === "video" && keyframeAt >= 0 && at >= keyframeAt);
        this.#sender!.send(feeds.video || feeds.audio ? frames.filter(isOwn) : frames, isPast);
        isPast = false;
      },
    }, { signal: this.#closed.signal });
  }

  /** Only live streams can be converted, so the file plays into one that is this viewer's alone. */
  async #playConverted(file: FileSource): Promise<void> {
    const { application: { settings, host: { services: { transcoder } } }, log } = this.#instance;
    const stream = new LiveStream("a file", { ...settings.live, delay: 0 }, log, () => {}, undefined, { transcoder });
    const { write, end } = stream.seize({ isServer: true, displaced() {} });
    const feeding = () =>
      playSource(file, { send: ({ content }) => content.forEach(write) }, { signal: this.#closed.signal })
        .finally(() => end("stopped"));
    await Promise.all([this.#play({ kind: "live", open: () => stream }), feeding()]);
  }

  /** A stream may change at any frame to what the peer cannot be sent. */
  #inspect(frame: Packet): void {
    const kind = frame.track.kind as MediaKind;
    if (this.tracks[kind] === undefined || this.#converted.has(kind) || this.#closed.signal.aborted) return;
    const problem = this.#problemWith(frame.track, kind === "video" && isReordered(frame, this.#lastPicture));
    if (kind === "video") this.#lastPicture = frame;
    if (problem === undefined) return;
    if (this.#live !== undefined && this.#canConvert(kind)) this.#convert(this.#live.stream, kind);
    else if (kind === "audio") this.#warnOfSilence(problem);
    else this.#fail(this.#refuse(problem));
  }

  /** Each track comes from its own form of the stream, so that neither waits for the other's encoder. */
  #convert(source: LiveStream, kind: MediaKind): void {
    const isFromCache = kind === "video";
    this.#converted.add(kind);
    this.#setFeed(
      kind,
      new SideFeed(converted(source, CONVERSIONS[kind].form), {
        kind,
        isFromCache,
        send: (frames, isFirst) => this.#sender!.send(frames, isFirst && isFromCache),
        failed: this.#feedFailed,
      }),
    );
  }

  /** The picture changes at the new rendition's next keyframe. `#play` does that for a return to the source's own. */
  #changeRendition(): void {
    const { stream, choice: { name } } = this.#live!;
    if (name === SOURCE && !this.#converted.has("video")) return this.#setFeed("next", undefined);
    const rendition = renditionsOf(stream).open(name);
    // A job's renditions may come from any encoder. Those that need no conversion pass through it unchanged.
    const mayDiffer = this.#converted.has("video") || renditionsOf(stream).offers.some((offer) => offer.name === name);
    this.#setFeed(
      "next",
      new SideFeed(mayDiffer && this.#canConvert("video") ? converted(rendition, "h264") : rendition, {
        kind: "video",
        isFromCache: false,
        send: (frames, isFirst) => {
          if (isFirst) {
            this.#feeds.video?.stop();
            [this.#feeds.video, this.#feeds.next] = [this.#feeds.next, undefined];
          }
          this.#sender!.send(frames, false);
        },
        failed: this.#feedFailed,
      }),
    );
  }

  #setFeed(slot: MediaKind | "next", feed: SideFeed | undefined): void {
    this.#feeds[slot]?.stop();
    this.#feeds[slot] = feed;
    feed?.start();
  }

  readonly #feedFailed = () => this.#fail(new Refusal("failed", "A converted track or a rendition has failed."));

  #problemWith(track: Track, hasBFrames: boolean): string | undefined {
    if (this.tracks[track.kind as MediaKind]?.codecFor(track.codec) === undefined) {
      return `its ${track.kind} is ${codecName(track.codec)}, which the viewer does not take over WebRTC`;
    }
    return hasBFrames ? "its video has B-frames, which WebRTC cannot carry" : undefined;
  }

  #canConvert(kind: MediaKind): boolean {
    return this.#hasFfmpeg && this.tracks[kind]?.codecFor(CONVERSIONS[kind].codec) !== undefined;
  }

  get #hasFfmpeg(): boolean {
    return this.#instance.application.host.services.transcoder.isAvailable;
  }

  #fail(refusal: Refusal): void {
    this.#refusal ??= refusal;
    this.close();
  }

  #refuse(problem: string): Refusal {
    this.#notice("webrtc-refused", `a WebRTC viewer was turned away: ${problem}`);
    return new Refusal("no-supported-track", `This stream cannot be played by WebRTC: ${problem}. HLS may play it.`);
  }

  #warnOfSilence(problem: string): void {
    if (!this.#hasWarned) this.#notice("webrtc-sound", `a WebRTC viewer gets no sound: ${problem}`);
    this.#hasWarned = true;
  }

  #notice(key: string, what: string): void {
    const text = `${what}.${this.#hasFfmpeg ? "" : " With ffmpeg, a track is converted: see --ffmpeg."}`;
    if (this.#source.kind === "live") this.#source.open().notices.add(key, text);
    else this.#instance.log.warning(`Playing a file, ${text}`);
  }
}

/**
 * One payload type for each codec that the peer takes, so that the next publisher may use another. The stream's present
 * codec is first. An H.264 decoder copes with more profiles than it lists, so the profile is only a preference.
 */
function codecsFor(offered: OfferedTrack | undefined, track: Track | undefined): OfferedCodec[] {
  const profile = track?.codec === "avc1" ? `profile-level-id=${track.config?.subarray(1, 2).toHex()}` : undefined;
  const usable = (offered?.codecs ?? []).filter(({ format, parameters }) =>
    format.codec !== "avc1" || parameters.includes("packetization-mode=1")
  );
  return [...Map.groupBy(usable, ({ format }) => format).values()]
    .map((codecs) =>
      codecs.find(({ parameters }) => profile && parameters.toLowerCase().includes(profile)) ?? codecs[0]
    )
    .sort((a, b) => Number(b.format.codec === track?.codec) - Number(a.format.codec === track?.codec));
}
