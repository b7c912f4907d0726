import { equalBytes, fourCcAt } from "../../base/bytes.ts";
import { sleep } from "../../base/timers.ts";
import { Mp4SegmentDemuxer } from "../../media/mp4/demuxer/segments.ts";
import { TsDemuxer } from "../../media/mpegts/demuxer.ts";
import type { DemuxerHost } from "../../media/mpegts/host.ts";
import { SenderTimeClock } from "../../media/mpegts/program_clock.ts";
import { SYNC_BYTE } from "../../media/mpegts/ts_packet.ts";
import type { MediaKind, Packet } from "../../media/packet.ts";
import type { Resource, Segment } from "./playlist.ts";
import { type PlaylistFollower, resolveLink } from "./playlist_follower.ts";
import { RenditionTimes, type SharedOffsets } from "./rendition_times.ts";
import type { WebClient } from "./web_client.ts";

const MAX_SEGMENT_BYTES = 64 * 1024 * 1024;
const MAX_MAP_BYTES = 1024 * 1024;
const MAX_SEGMENT_FRAMES = 200_000;
/** A source that gives this many segments in a row with no frame to use is broken. */
const MAX_EMPTY_SEGMENTS = 30;
/** A large segment is demuxed in slices of this size, and the server does its other work in between. */
const SLICE_BYTES = 512 * 1024;

export interface RenditionOptions {
  readonly client: WebClient;
  readonly offsets: SharedOffsets;
  readonly notice: DemuxerHost["notice"];
  /** Set if frames of the other kind come from another rendition. */
  readonly only?: MediaKind;
}

/** The frames of one media playlist. It loads the next segment while the present one plays. */
export class Rendition {
  readonly #follower: PlaylistFollower;
  readonly #options: RenditionOptions;
  readonly #times: RenditionTimes;
  #loading: Promise<Packet[] | undefined>;
  /** What is left of the present segment, with the next frame last. */
  #frames: Packet[] = [];
  #discontinuity: number | undefined;
  #map: { readonly key: string; readonly bytes: Uint8Array } | undefined;
  #demuxer: TsDemuxer | Mp4SegmentDemuxer | undefined;
  /** What the demuxer has given, still at the sender's times. */
  #demuxed: Packet[] = [];

  constructor(follower: PlaylistFollower, options: RenditionOptions) {
    this.#follower = follower;
    this.#options = options;
    this.#times = new RenditionTimes(options.offsets);
    this.#loading = this.#loadAhead();
  }

  /** Gives the next frame in decode order, or `undefined` at the end of the playlist. */
  async take(): Promise<Packet | undefined> {
    for (let emptyCount = 0; this.#frames.length === 0; emptyCount++) {
      if (emptyCount === MAX_EMPTY_SEGMENTS) {
        throw new Error("The HLS segments hold no audio or video that can be used");
      }
      const frames = await this.#loading;
      if (frames === undefined) return undefined;
      this.#frames = frames.reverse();
      this.#loading = this.#loadAhead();
    }
    const frame = this.#frames.pop()!;
    this.#options.client.heldBytes -= frame.sizeBytes;
    return frame;
  }

  #loadAhead(): Promise<Packet[] | undefined> {
    const loading = this.#load().then((frames) => {
      for (const { sizeBytes } of frames ?? []) this.#options.client.heldBytes += sizeBytes;
      return frames?.sort(byDecodeTime);
    });
    // A failure is reported by `take`, once the frames before it have been played.
    loading.catch(() => {});
    return loading;
  }

  async #load(): Promise<Packet[] | undefined> {
    const segment = await this.#follower.next();
    if (segment === undefined) return this.#demuxer && this.#closeDemuxer();
    const isRestart = this.#discontinuity === undefined || segment.followsDiscontinuity;
    const hasNewMap = !segment.isGap && await this.#loadMap(segment.map);
    const held = isRestart || hasNewMap || segment.isGap ? this.#closeDemuxer() : [];
    if (isRestart) {
      // Later numbers are counted here, because some servers do not count the discontinuities that leave the playlist.
      this.#discontinuity = this.#discontinuity === undefined ? segment.discontinuitySequence : this.#discontinuity + 1;
      this.#times.restart(this.#discontinuity);
    }
    if (!segment.isGap) await this.#demux(segment);
    // The earliest frame has to decide the new offset, and MPEG-TS does not interleave its tracks exactly.
    if (isRestart) this.#demuxed.sort(byDecodeTime);
    return held.concat(this.#placeDemuxed());
  }

  /** Resolves to whether the initialization section has changed. */
  async #loadMap(map: Resource | undefined): Promise<boolean> {
    const [former, key] = [this.#map, JSON.stringify(map)];
    if (key === former?.key) return false;
    this.#map = map && { key, bytes: await this.#fetch(map, "An HLS initialization section", MAX_MAP_BYTES) };
    return !equalBytes(former?.bytes ?? new Uint8Array(), this.#map?.bytes ?? new Uint8Array());
  }

  async #demux(segment: Segment): Promise<void> {
    const bytes = await this.#fetch(segment, "An HLS segment", MAX_SEGMENT_BYTES);
    if (bytes.length === 0) return;
    const demuxer = this.#demuxer ??= await this.#openDemuxer(bytes);
    if (demuxer instanceof Mp4SegmentDemuxer) return void (this.#demuxed = await demuxer.demux(bytes));
    demuxer.nextSegment();
    for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
      if (at > 0) await sleep(0, this.#options.client.signal);
      this.#options.client.signal.throwIfAborted();
      demuxer.push(bytes.subarray(at, at + SLICE_BYTES));
      if (this.#demuxed.length > MAX_SEGMENT_FRAMES) {
        throw new Error(`An HLS segment has over ${MAX_SEGMENT_FRAMES} frames`);
      }
    }
  }

  async #openDemuxer(segment: Uint8Array): Promise<TsDemuxer | Mp4SegmentDemuxer> {
    const { notice } = this.#options;
    const map = this.#map?.bytes;
    if ((map ?? segment)[0] === SYNC_BYTE) {
      const demuxer = new TsDemuxer({ write: (frame) => this.#demuxed.push(frame), notice }, new SenderTimeClock());
      if (map !== undefined) demuxer.push(map);
      return demuxer;
    }
    if (map === undefined) {
      const what = fourCcAt(segment, 0).startsWith("ID3") ? "packed audio" : "of an unknown format";
      throw new Error(`An HLS segment is ${what}. Only MPEG-TS, and fragmented MP4 with an #EXT-X-MAP, can be pulled`);
    }
    const demuxer = await Mp4SegmentDemuxer.open(map);
    for (const warning of demuxer.warnings) notice(warning, warning);
    return demuxer;
  }

  /** Gives the frames that the demuxer was still holding. */
  #closeDemuxer(): Packet[] {
    if (this.#demuxer instanceof TsDemuxer) this.#demuxer.flush(true);
    this.#demuxer = undefined;
    return this.#placeDemuxed();
  }

  #placeDemuxed(): Packet[] {
    const { only } = this.#options;
    const frames = this.#demuxed.splice(0).filter(({ track }) => track.kind === (only ?? track.kind));
    return frames.map((frame) => this.#times.place(frame));
  }

  async #fetch({ uri, range }: Resource, what: string, limitBytes: number): Promise<Uint8Array> {
    const download = await this.#options.client.get(resolveLink(uri, this.#follower.url), range);
    const bytes = await download.readAll(what, limitBytes);
    if (bytes.length !== (range?.lengthBytes ?? bytes.length)) {
      throw new Error(`${what} is not as long as its byte range`);
    }
    return bytes;
  }
}

function byDecodeTime(a: Packet, b: Packet): number {
  return a.dtsUs - b.dtsUs;
}
