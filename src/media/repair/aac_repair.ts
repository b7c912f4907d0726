import { equalBytes } from "../../base/bytes.ts";
import { extendsAacCore } from "../codecs/aac.ts";
import { ADTS_FRAME_SAMPLES, isAdts, parseAdts } from "../codecs/common/adts.ts";
import type { Packet, Track } from "../packet.ts";
import type { Report } from "./findings.ts";
import {
  headerFor,
  isBlank,
  type Learned,
  MAX_FRAMES_WITHOUT_CONFIG,
  rewritten,
  type TrackRepair,
} from "./track_repair.ts";

const MIN_CONFIG_BYTES = 2;
/** About 20 seconds of sound. The rest of such a message is left out. */
const MAX_FRAMES_IN_MESSAGE = 1024;

/** Gives raw AAC frames, one in each packet, under a config that matches them. */
export class AacRepair implements TrackRepair {
  readonly codec = "mp4a";
  learned: Learned | undefined;
  readonly #report: Report;
  /** The track of the latest packet that came in, and the latest usable config that such a track had. */
  #incoming: Track | undefined;
  #declared: Uint8Array | undefined;
  /** The track that frames go out on, once there is a config. */
  #track: Track | undefined;
  /** The track that they go out on until then, if the publisher's own has an empty config. */
  #bare: Track | undefined;
  #framesWithoutConfig = 0;

  constructor(report: Report) {
    this.#report = report;
  }

  header(header: Packet): Packet[] {
    if (!this.#declare(header.track)) return [];
    return [this.learned === undefined ? header : headerFor(this.learned.track, header)];
  }

  frame(frame: Packet): Packet[] {
    if (frame.track !== this.#incoming) this.#declare(frame.track);
    const { bytes, dataAt } = frame.payload;
    if (isAdts(bytes, dataAt)) return this.#unwrap(frame);
    const track = this.#track;
    if (track === undefined) {
      if (++this.#framesWithoutConfig === MAX_FRAMES_WITHOUT_CONFIG) this.#report("no-config");
      return [
        frame.track.config === undefined
          ? frame
          : frame.with({ track: this.#bare ??= { ...frame.track, config: undefined } }),
      ];
    }
    if (bytes.length <= dataAt) {
      this.#report("empty-units");
      return [];
    }
    return [frame.track === track ? frame : frame.with({ track })];
  }

  resume(learned: Learned): void {
    this.learned = learned;
    this.#track = learned.track;
  }

  /** Takes the config that the publisher states, and says whether it is usable. */
  #declare(track: Track): boolean {
    this.#incoming = track;
    const { config } = track;
    if (config === undefined) return true;
    if (config.length < MIN_CONFIG_BYTES || isBlank(config)) {
      this.#report("empty-header");
      return false;
    }
    // A repeat must not undo what the frames have shown.
    if (this.learned !== undefined && equalBytes(config, this.#declared)) return true;
    this.#declared = config;
    this.#track = track;
    this.learned = undefined;
    if (isAdts(config)) {
      this.#report("malformed-header");
      this.resume({ track: { ...track, config: parseAdts(config, 1)[0].config } });
    }
    return true;
  }

  #unwrap(message: Packet): Packet[] {
    this.#report("adts");
    const packets: Packet[] = [];
    let elapsedMs = 0;
    for (const { config, sampleRateHz, data, blockCount } of parseAdts(message.data, MAX_FRAMES_IN_MESSAGE)) {
      if (data.length === 0) continue;
      const model = message.shifted(Math.round(elapsedMs), -Infinity);
      if (this.#track === undefined || !extendsAacCore(this.#track.config!, config)) {
        this.#report(this.#track === undefined ? "missing-header" : "stale-header");
        this.resume({ track: { ...message.track, config } });
        packets.push(headerFor(this.#track!, model));
      }
      packets.push(rewritten(model, this.#track!, data));
      elapsedMs += blockCount * ADTS_FRAME_SAMPLES * 1000 / sampleRateHz;
    }
    return packets;
  }
}
