import { BackOff } from "../../base/timers.ts";
import { isSameFormat, makeSequenceHeader, type MediaKind, type Packet, type Track } from "../../media/packet.ts";
import type { Batch } from "../live/batch.ts";
import type { Subscriber } from "../live/fan_out.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { Encoding } from "./encoding.ts";
import { Lane, type LaneEvent } from "./lane.ts";
import { AAC_TRACK, type Target } from "./transcoder.ts";

/** How derived streams differ from their source. `index` says which of them is meant. */
export interface Recipe {
  /** Gives a packet as the derived stream has it, or `undefined` to leave it out. Encoded frames do not come here. */
  select?(packet: Packet, index: number): Packet | undefined;
  readonly encodes?: EncodingRecipe;
}

export interface EncodingRecipe {
  /** The default track of this kind is the one that may be encoded. */
  readonly kind: MediaKind;
  /** See `Lane`. */
  readonly keepsDecodeTimes?: boolean;
  /** Sees each batch before it is handled. Returns true if the targets must be chosen again at the next keyframe. */
  inspect?(batch: Batch): boolean;
  /** Chooses for each derived stream what to encode the track to, or `undefined` to pass it unchanged. */
  targetsFor(keyframe: Packet): readonly (Target | undefined)[];
  /** Whether a track is known to pass unchanged before any frame has come, so that its headers can go ahead. */
  passes?(track: Track): boolean;
  /** The first frame has come out of an encoder. */
  started?(): void;
  /** The encoder has failed. Another is started after a pause, and until then the track is missing. */
  failed(error: Error): void;
}

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;

/** What is done with the track while it stays in one format. */
interface Plan {
  readonly track: Track;
  /** For each lane, which of the encoder's outputs it takes, or `undefined` if it takes the source's frames. */
  readonly indexes: readonly (number | undefined)[];
  readonly encoding: Encoding | undefined;
  isStale: boolean;
}

/** Feeds derived streams from a source. They have its timeline, and go on and off the air with it. */
export class Derivation implements Subscriber {
  readonly backlogBytes = 0;
  readonly #source: LiveStream;
  readonly #recipe: Recipe;
  readonly #lanes: readonly Lane[];
  readonly #unwatch: () => void;
  /** Includes those that are only giving out their last frames. */
  readonly #encodings = new Set<Encoding>();
  readonly #backOff = new BackOff(FIRST_RETRY_MS, LAST_RETRY_MS);
  #plan: Plan | undefined;
  #retryAtMs = 0;
  #isStopped = false;

  /** See `FanOut.subscribe` for `afterMs`. */
  constructor(source: LiveStream, derived: readonly LiveStream[], recipe: Recipe, afterMs?: number) {
    this.#source = source;
    this.#recipe = recipe;
    this.#lanes = derived.map((stream) => new Lane(stream, recipe.encodes?.keepsDecodeTimes ?? false));
    this.#unwatch = source.watch(
      (event) => this.#relay(event === "on-air" ? "start" : event === "off-air" ? "stop" : event),
      () => this.stop(),
    );
    if (source.isOnAir) this.#relay("start");
    source.subscribe(this, afterMs);
  }

  send(batch: Batch): void {
    const { encodes } = this.#recipe;
    if (encodes?.inspect?.(batch) && this.#plan !== undefined) this.#plan.isStale = true;
    for (const packet of batch.content) {
      if (packet.track.kind === encodes?.kind && packet.track.id === 0) this.#route(packet, encodes);
      else for (const index of this.#lanes.keys()) this.#pass(packet, index);
    }
    this.#release();
  }

  restarted(): void {
    if (this.#source.isOnAir) this.#relay("start");
  }

  failed(): void {
    this.stop();
  }

  /** With `isHandedOver` the derived streams stay on air, for another derivation to take them. */
  stop(isHandedOver = false): void {
    if (this.#isStopped) return;
    this.#isStopped = true;
    this.#source.unsubscribe(this);
    for (const encoding of this.#encodings) encoding.stop();
    for (const lane of this.#lanes) lane.close(isHandedOver);
    this.#unwatch();
  }

  #route(packet: Packet, encodes: EncodingRecipe): void {
    if (packet.role === "frame" && packet.isKeyframe) this.#replan(packet, encodes);
    const plan = isSameFormat(packet.track, this.#plan?.track) ? this.#plan : undefined;
    if (packet.role === "frame") plan?.encoding?.write(packet);
    for (const [index, lane] of this.#lanes.entries()) {
      const output = plan?.indexes[index];
      // A header that is left out here is made again from the track's first frame.
      if (plan === undefined ? encodes.passes?.(packet.track) : output === undefined) this.#pass(packet, index);
      else if (packet.role === "frame" && plan?.encoding?.isOver === false) lane.addGap(plan.encoding, output!, packet);
    }
  }

  #pass(packet: Packet, index: number): void {
    const selected = this.#recipe.select === undefined ? packet : this.#recipe.select(packet, index);
    if (selected !== undefined) this.#lanes[index].add(selected);
  }

  #replan(keyframe: Packet, encodes: EncodingRecipe): void {
    const old = this.#plan;
    const isSame = old !== undefined && isSameFormat(keyframe.track, old.track);
    if (isSame && (!old.isStale || performance.now() < this.#retryAtMs)) return;
    this.#endPlan();
    const chosen = encodes.targetsFor(keyframe);
    const targets = chosen.filter((target) => target !== undefined);
    let count = 0;
    const indexes = chosen.map((target) => target && count++);
    for (const [index, target] of chosen.entries()) {
      // HLS cannot add a track later, so it must know of the sound even if the encoder is slow to start.
      if (target?.codec === "mp4a") {
        this.#lanes[index].add(makeSequenceHeader(AAC_TRACK, AAC_TRACK.config!, keyframe.dtsUs));
      }
    }
    const isWaiting = count > 0 && performance.now() < this.#retryAtMs;
    const encoding = count === 0 || isWaiting ? undefined : this.#encode(keyframe.track, targets, encodes);
    this.#plan = { track: keyframe.track, indexes, encoding, isStale: isWaiting };
  }

  #encode(track: Track, targets: readonly Target[], encodes: EncodingRecipe): Encoding {
    let hasStarted = false;
    const encoding: Encoding = new Encoding(this.#source.transcoder!, track, targets, () => {
      if (!hasStarted && (hasStarted = encoding.hasOutput)) encodes.started?.();
      this.#release();
    });
    this.#encodings.add(encoding);
    encoding.done.then((error) => {
      this.#encodings.delete(encoding);
      if (error === undefined || this.#isStopped) return;
      const nowMs = performance.now();
      this.#retryAtMs = nowMs + this.#backOff.after(nowMs - encoding.startedAtMs);
      if (this.#plan?.encoding === encoding) this.#plan.isStale = true;
      encodes.failed(error);
    });
    return encoding;
  }

  #endPlan(): void {
    const { encoding, indexes } = this.#plan ?? {};
    this.#plan = undefined;
    if (encoding === undefined) return;
    encoding.end();
    indexes?.forEach((output, index) => output !== undefined && this.#lanes[index].addGap(encoding, output));
  }

  #relay(event: LaneEvent): void {
    if (this.#isStopped) return;
    this.#endPlan();
    for (const lane of this.#lanes) lane.add(event);
    this.#release();
  }

  #release(): void {
    for (const lane of this.#lanes) lane.release();
  }
}
