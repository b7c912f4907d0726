import type { LiveStream } from "../../../core/live/live_stream.ts";
import { renditionsOf, SOURCE } from "../../../core/renditions/renditions.ts";
import { trackKey } from "../../../media/packet.ts";

/** How long a viewer must keep up before it tries a larger picture. Each fall doubles that, up to the second. */
const [FIRST_CALM_MS, LONGEST_CALM_MS] = [10_000, 160_000];
/** A fall so soon after a change is put down to the picture before it. */
const SETTLE_MS = 2000;

/** Chooses a viewer's rendition: a smaller picture when it cannot keep up, and a larger one when it has for a while. */
export class RenditionChoice {
  name: string = SOURCE;
  readonly #stream: LiveStream;
  #changedAtMs = -Infinity;
  #troubledAtMs = -Infinity;
  #calmMs = FIRST_CALM_MS / 2;

  constructor(stream: LiveStream) {
    this.#stream = stream;
  }

  /** The viewer has fallen behind. Says whether `name` has changed. */
  stepDown(nowMs: number): boolean {
    this.#troubledAtMs = nowMs;
    if (nowMs - this.#changedAtMs < SETTLE_MS) return false;
    const names = this.#names;
    this.#calmMs = Math.min(LONGEST_CALM_MS, 2 * this.#calmMs);
    return this.#choose(names[names.indexOf(this.name) + 1], nowMs);
  }

  /** Steps up if it is time, or leaves a rendition that is no longer there. Says whether `name` has changed. */
  check(nowMs: number): boolean {
    if (this.name === SOURCE) return false;
    const names = this.#names;
    if (!names.includes(this.name)) return this.#choose(SOURCE, nowMs);
    const isCalm = nowMs - Math.max(this.#troubledAtMs, this.#changedAtMs) >= this.#calmMs;
    return isCalm && this.#choose(names[names.indexOf(this.name) - 1], nowMs);
  }

  /** The stream itself, and then its smaller renditions from the tallest down. */
  get #names(): string[] {
    const renditions = renditionsOf(this.#stream);
    const heightOf = ({ tracks }: LiveStream, key: string) => tracks.find((track) => trackKey(track) === key)?.height;
    const top = heightOf(this.#stream, "video") ?? Infinity;
    const smaller = renditions.listed.filter(({ role }) => role === "variant").flatMap(({ name }) => {
      const offer = renditions.offers.find((offer) => offer.name === name);
      const height = offer === undefined ? heightOf(this.#stream, name) : heightOf(offer.stream, "video");
      return height !== undefined && height < top ? [{ name, height }] : [];
    });
    return [SOURCE, ...smaller.sort((a, b) => b.height - a.height).map(({ name }) => name)];
  }

  #choose(name: string | undefined, nowMs: number): boolean {
    if (name === undefined) return false;
    [this.name, this.#changedAtMs] = [name, nowMs];
    return true;
  }
}
