import { demuxData, isMetadata } from "../../media/flv/data_message.ts";
import { type MediaCursor, READ_BYTES } from "../../media/media_file.ts";
import { isHeader, type Packet, type TrackKind } from "../../media/packet.ts";
import { LeadingPictures } from "../../media/repair/leading_pictures.ts";
import { Batch } from "../live/batch.ts";
import { ExtraVideoTracks } from "../live/extra_video_tracks.ts";
import type { Notices } from "../live/notices.ts";
import type { Clip } from "../storage/clips.ts";
import type { PlayOutput } from "./output.ts";
import type { Pace } from "./pace.ts";

/** The part of a file to send. Times are the file's own. */
export interface FileRange {
  readonly fromMs: number;
  readonly untilMs: number;
  /** What is added to the file's times to give the viewer's. */
  readonly shiftMs: number;
  /** `fromMs` is known to be a keyframe's time, and the viewer already has all that comes before it. */
  readonly isExact?: boolean;
  /**
   * After a pause: the viewer already has each track up to these times on its timeline, and needs no keyframe to go on.
   */
  readonly keptMs?: Partial<Record<TrackKind, number>>;
  /** Sends only the first keyframe. */
  readonly isStill?: boolean;
  /** Sends as fast as the viewer reads, instead of in real time. */
  readonly isUnpaced?: boolean;
}

export interface FileFeedListener {
  /** Not called for a feed that was stopped. */
  ended(error?: unknown): void;
  tooSlow(): void;
}

/** More than this is never read ahead for a viewer that is not taking it. */
const MAX_BACKLOG_BYTES = 256 * 1024;
/** How far one track may be behind the other in a file. */
const MAX_INTERLEAVE_MS = 1000;
const GROWTH_POLL_MS = 200;
const TOO_SLOW_MS = 2000;
const MAX_SLEEP_MS = 60_000;
/** With shorter steps than this, a read for each would cost more than holding a block does. */
const MIN_READ_STEP_MS = 100;
const MIN_READ_BYTES = 16 * 1024;

/**
 * Sends part of a file at the viewer's pace. It reads one step of media when that is due and sends it whole, so between
 * steps a viewer holds none of the file. Viewers share the file's blocks in the system's page cache.
 */
export class FileFeed {
  /** Where it stops. The player lowers this to switch to another rendition. */
  untilMs: number;
  /** The file time of the latest packet sent. */
  sentMs: number;
  /** Resolves when it has closed its file. */
  readonly done: Promise<unknown>;
  readonly #range: FileRange;
  readonly #output: PlayOutput;
  readonly #pace: Pace;
  readonly #listener: FileFeedListener;
  readonly #extraVideoTracks = new ExtraVideoTracks();
  /** Only for a viewer who starts in the middle, and so lacks the GOP before. */
  #leadingPictures: LeadingPictures | undefined;
  #notices: Notices | undefined;
  #isStopped = false;
  #hasKeyframe = false;
  #wasTooSlow = false;
  /** About one step of the file, going by the blocks so far. `undefined` where whole blocks are read. */
  #readBytes: number | undefined;
  #wake: (() => void) | undefined;

  /** `open` gives `undefined` if the feed is no longer wanted. */
  constructor(
    open: () => Promise<Clip | undefined>,
    range: FileRange,
    output: PlayOutput,
    pace: Pace,
    listener: FileFeedListener,
  ) {
    this.untilMs = range.untilMs;
    this.sentMs = range.fromMs;
    this.#range = range;
    this.#output = output;
    this.#pace = pace;
    this.#listener = listener;
    this.#hasKeyframe = range.keptMs?.video !== undefined;
    this.done = this.#run(open).then(
      () => this.#isStopped || listener.ended(),
      (error) => this.#isStopped || listener.ended(error),
    );
  }

  stop(): void {
    this.#isStopped = true;
    this.wake();
  }

  /** The pace has changed. */
  wake(): void {
    this.#wake?.();
  }

  async #run(open: () => Promise<Clip | undefined>): Promise<void> {
    await using clip = await open();
    if (clip === undefined || this.#isStopped) return;
    let cursor = await clip.seek(this.#range.fromMs);
    if (this.#output.viewer.capabilities.features.multitrack) cursor = cursor.withExtraTracks?.() ?? cursor;
    this.#notices = clip.notices;
    if (cursor.startMs > 0 && !this.#hasKeyframe) this.#leadingPictures = new LeadingPictures();
    const startMs = this.#range.isExact ? this.#range.fromMs : cursor.startMs;
    const metadata = clip.metadata === undefined ? [] : [demuxData(clip.metadata, startMs)];
    if (this.#range.keptMs === undefined) {
      this.#send([...metadata, ...cursor.headers.map((header) => header.at(startMs))]);
    }
    while (await this.#sendNextBlock(clip, cursor)) await this.#awaitStep();
  }

  /** Resolves to whether there is more to send. The block is out of reach once this has returned. */
  async #sendNextBlock(clip: Clip, cursor: MediaCursor): Promise<boolean> {
    const packets = await this.#read(clip, cursor);
    if (packets.length === 0) return false;
    const { stepMs } = this.#pace;
    const spanMs = packets.at(-1)!.timeMs - packets[0].timeMs;
    if (stepMs >= MIN_READ_STEP_MS && !this.#range.isUnpaced) {
      const stepBytes = packets.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) * stepMs / Math.max(1, spanMs);
      // Half of the change, because a block with a keyframe says little about the next.
      const readBytes = Math.ceil(((this.#readBytes ?? stepBytes) + Math.min(stepBytes, READ_BYTES)) / 2);
      this.#readBytes = Math.max(MIN_READ_BYTES, Math.min(readBytes, READ_BYTES));
    }
    return await this.#sendBlock(packets, this.#readBytes !== undefined && spanMs <= 2 * stepMs ? 2 * stepMs : stepMs);
  }

  /** Waits until the viewer is due what follows the last packet sent. */
  async #awaitStep(): Promise<void> {
    if (this.#readBytes === undefined || this.#range.isStill) return;
    const aheadMs = () => Math.min(this.sentMs, this.untilMs) + this.#range.shiftMs - this.#pace.horizonMs;
    while (!this.#isStopped && aheadMs() > 0) await this.#sleep(aheadMs());
  }

  async #read(clip: Clip, cursor: MediaCursor): Promise<Packet[]> {
    while (!this.#isStopped) {
      // Asked before the read, or a recording that ends between the two would lose its last write.
      const wasGrowing = clip.isGrowing();
      const packets = await cursor.read(this.#readBytes);
      if (packets.length > 0 || !wasGrowing) return packets;
      await this.#sleep(GROWTH_POLL_MS);
    }
    return [];
  }

  /** Resolves to whether there is more to send. */
  async #sendBlock(packets: readonly Packet[], stepMs: number): Promise<boolean> {
    const { shiftMs, isUnpaced, isStill } = this.#range;
    for (let at = 0; at < packets.length;) {
      if (this.#output.viewer.backlogBytes > MAX_BACKLOG_BYTES) await this.#awaitViewer(packets[at].timeMs + shiftMs);
      if (this.#isStopped) return false;
      const horizonMs = isUnpaced || isStill ? Infinity : this.#pace.horizonMs - shiftMs;
      const due: Packet[] = [];
      let isOver = false;
      for (; at < packets.length && !isOver; at++) {
        const packet = packets[at];
        if (packet.timeMs >= this.untilMs) {
          isOver = packet.timeMs >= this.untilMs + MAX_INTERLEAVE_MS && packet.role === "frame";
          continue;
        }
        // Once one packet is due, all those within `stepMs` of it go in the same write.
        if (packet.timeMs > horizonMs + (due.length > 0 ? stepMs : 0)) break;
        if (!this.#isWanted(packet) || this.#leadingPictures?.admits(packet) === false) continue;
        due.push(packet);
        isOver = isStill === true && this.#hasKeyframe;
      }
      this.#send(due);
      if (isOver) return false;
      if (at < packets.length) await this.#sleep(packets[at].timeMs - horizonMs);
    }
    return true;
  }

  #isWanted(packet: Packet): boolean {
    const { fromMs, shiftMs, keptMs, isExact, isStill } = this.#range;
    const { kind, id } = packet.track;
    if (keptMs !== undefined && packet.timeMs + shiftMs <= (keptMs[kind] ?? fromMs + shiftMs)) return false;
    if (isStill && kind !== "video") return false;
    // The file's own metadata has been replaced by one with a true duration.
    if (!this.#hasKeyframe && isMetadata(packet)) return false;
    if (isExact && packet.timeMs < fromMs) return isHeader(packet);
    if (id !== 0) return this.#extraVideoTracks.admits(packet);
    if (kind !== "video" || this.#hasKeyframe) return true;
    this.#hasKeyframe = packet.isKeyframe;
    return packet.isKeyframe || isHeader(packet);
  }

  #send(packets: readonly Packet[]): void {
    if (this.#isStopped || packets.length === 0) return;
    for (const { timeMs } of packets) this.sentMs = Math.max(this.sentMs, timeMs);
    this.#output.send(
      new Batch(packets).adaptedTo(this.#output.viewer.capabilities, "viewer", this.#notices).shifted(
        this.#range.shiftMs,
        0,
      ),
    );
  }

  async #awaitViewer(nextMs: number): Promise<void> {
    await new Promise<void>((resolve) => {
      this.#wake = () => this.#isStopped && resolve();
      this.#wake();
      this.#output.viewer.drained().then(resolve);
    });
    if (this.#isStopped || this.#wasTooSlow || this.#pace.positionMs < nextMs + TOO_SLOW_MS) return;
    this.#wasTooSlow = true;
    this.#listener.tooSlow();
  }

  #sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, this.#isStopped ? 0 : Math.min(Math.ceil(delayMs), MAX_SLEEP_MS));
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}

/** The time of the first keyframe at or after `timeMs`; in a file with no video, of the first frame. */
export async function nextEntryMs(clip: Clip, timeMs: number): Promise<number | undefined> {
  const cursor = await clip.seek(timeMs);
  let hasVideo = false;
  for (let packets; (packets = await cursor.read()).length > 0;) {
    hasVideo ||= packets.some(({ track }) => track.kind === "video");
    const entry = packets.find((packet) =>
      packet.timeMs >= timeMs && (hasVideo ? packet.startsGop : packet.isKeyframe)
    );
    if (entry !== undefined) return entry.timeMs;
  }
  return undefined;
}
