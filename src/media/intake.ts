import { nalSyntaxOf } from "./codecs/common/nal_codecs.ts";
import { codecName } from "./codecs/names.ts";
import { makeSequenceHeader, type Packet, type Track } from "./packet.ts";
import { AacRepair } from "./repair/aac_repair.ts";
import { describeFinding, type Finding, isRepair, type Notify, type Report } from "./repair/findings.ts";
import { HeaderAnnouncer } from "./repair/header_announcer.ts";
import { withoutLeadingJunk } from "./repair/metadata_repair.ts";
import { PictureJoiner } from "./repair/picture_joiner.ts";
import type { Learned, TrackRepair } from "./repair/track_repair.ts";
import { VideoRepair } from "./repair/video_repair.ts";

/** Each track's repair holds some memory, so tracks with a higher id pass as they are. */
const MAX_REPAIRED_TRACK_ID = 15;

/**
 * What the packets are for. A `live` stream is held back as little as possible. A `file` holds each picture until the
 * next starts. For an `index` nothing is held, and a picture's later slices come as frames of their own.
 */
export type IntakeUse = "live" | "file" | "index";

/**
 * The door through which all media enters the server. Each publisher and each file cursor has one, after its demuxer and
 * before any subscriber. It trusts the bitstream of H.264, HEVC and AAC over what the container says of it, and repairs
 * the packets to match. Packets that are right pass as the same objects.
 */
export class Intake {
  /** Whether it has changed anything so far. */
  hasRepaired = false;
  readonly #use: IntakeUse;
  readonly #notify: Notify;
  /** By track id. */
  readonly #repairs: Record<"audio" | "video", (TrackRepair | undefined)[]> = { audio: [], video: [] };
  readonly #announcer = new HeaderAnnouncer();
  readonly #joiner: PictureJoiner;

  constructor(use: IntakeUse, notify: Notify = () => {}) {
    this.#use = use;
    this.#notify = notify;
    this.#joiner = new PictureJoiner(use === "live");
  }

  /** Whether packets are waiting behind a picture that may get more slices. `flush` ends the wait. */
  get isHolding(): boolean {
    return this.#joiner.isHolding;
  }

  get hasJoinedSlices(): boolean {
    return this.#joiner.hasJoined;
  }

  /** What the frames have shown that the sequence headers do not say. See `resume`. */
  get learned(): Learned[] {
    return [...this.#repairs.video, ...this.#repairs.audio].flatMap((repair) => repair?.learned ?? []);
  }

  /** Gives the packets to pass on, at the end of `out`. */
  accept(packet: Packet, out: Packet[] = []): Packet[] {
    const { track, role } = packet;
    const repair = role === "frame" || role === "sequence-header" ? this.#repairOf(track) : undefined;
    if (repair === undefined) {
      const mended = withoutLeadingJunk(packet);
      if (mended !== packet) this.#reporterFor(track)("junk");
      this.#pass(mended, undefined, out);
    } else {
      for (const repaired of role === "frame" ? repair.frame(packet) : repair.header(packet)) {
        this.#pass(repaired, repaired.role === "frame" ? repair.part : undefined, out);
      }
    }
    return out;
  }

  /** The same for the packets of one read of a file. */
  acceptBlock(packets: readonly Packet[]): Packet[] {
    const out: Packet[] = [];
    for (const packet of packets) this.accept(packet, out);
    this.#joiner.detach();
    return out;
  }

  flush(): Packet[] {
    const out: Packet[] = [];
    this.#joiner.flush(out);
    return out;
  }

  /**
   * Starts in the middle of a file, with what another intake had learned on its way there. Call it after the file's own
   * sequence headers. Gives the headers that replace those.
   */
  resume(learned: readonly Learned[], timeMs: number): Packet[] {
    return learned.map((one) => {
      this.#repairOf(one.track)!.resume(one);
      const header = makeSequenceHeader(one.track, one.track.config!, timeMs * 1000);
      this.#announcer.headerBefore(header);
      return header;
    });
  }

  #pass(packet: Packet, part: TrackRepair["part"], out: Packet[]): void {
    const joiner = this.#joiner;
    const header = this.#announcer.headerBefore(packet);
    if (header !== undefined) joiner.pass(header, out);
    if (part === undefined || this.#use === "index") joiner.pass(packet, out);
    else if (part === "start") joiner.start(packet, out);
    else joiner.continue(packet, part === "slices", out);
  }

  #repairOf(track: Track): TrackRepair | undefined {
    const { kind, id, codec } = track;
    if (kind === "data" || id > MAX_REPAIRED_TRACK_ID) return undefined;
    const repairs = this.#repairs[kind];
    if (repairs[id]?.codec === codec) return repairs[id];
    if (kind === "audio") return repairs[id] = codec === "mp4a" ? new AacRepair(this.#reporterFor(track)) : undefined;
    const syntax = nalSyntaxOf(codec);
    return repairs[id] = syntax && new VideoRepair(codec, syntax, this.#reporterFor(track), this.#use === "live");
  }

  #reporterFor({ kind, codec }: Track): Report {
    const reported = new Set<Finding>();
    return (finding) => {
      if (reported.has(finding)) return;
      reported.add(finding);
      this.hasRepaired ||= isRepair(finding);
      const subject = kind === "data" ? "the metadata" : `the ${codecName(codec)} ${kind}`;
      this.#notify(`${kind}-${finding}`, describeFinding(finding, subject));
    };
  }
}
