import { trackKey } from "../../media/packet.ts";
import type { StreamAddress } from "../access/address.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { converted, type Form } from "./conversions.ts";
import { Derivation } from "./derivation.ts";
import { after, audioTrack, type Selection, videoTrack } from "./selections.ts";

/** The name under which a stream or a file is its own rendition. */
export const SOURCE = "source";

/** A rendition that a player can choose besides the stream itself. */
export interface ListedRendition {
  readonly name: string;
  /** A variant is the whole programme at another bit rate. Alternative audio is other sound for the same picture. */
  readonly role: "variant" | "alternative-audio";
}

/** A rendition that a job provides. */
export interface Offer {
  readonly name: string;
  readonly stream: LiveStream;
  readonly select?: Selection;
  /** The file that it is, if the stream is not on air. */
  readonly address?: StreamAddress;
  /** False while it has no media, or only repeats the stream itself. It can still be asked for by name. */
  isListed(): boolean;
}

type Feed = Pick<Offer, "stream" | "select">;

/** The stream that a rendition's viewers share. It outlasts the jobs that feed it. */
interface Outlet {
  readonly stream: LiveStream;
  derivation?: Derivation;
}

const all = new WeakMap<LiveStream, Renditions>();

export function renditionsOf(stream: LiveStream): Renditions {
  return all.get(stream) ?? all.set(stream, new Renditions(stream)).get(stream)!;
}

/** A live stream's renditions: those that its jobs offer, and its extra tracks as `video1`, `audio1` and so on. */
class Renditions {
  readonly #source: LiveStream;
  readonly #outlets = new Map<string, Outlet>();
  /** A later offer hides an earlier one of the same name, as it does while one job replaces another. */
  #offers: readonly Offer[] = [];

  constructor(source: LiveStream) {
    this.#source = source;
  }

  get offers(): Offer[] {
    return [...new Map(this.#offers.map((offer) => [offer.name, offer])).values()];
  }

  /** All that can be asked for now. */
  get names(): string[] {
    return [SOURCE, ...this.offers.map(({ name }) => name), ...this.#extraTracks.map(({ name }) => name)];
  }

  get listed(): ListedRendition[] {
    const offered = this.offers.filter((offer) => offer.isListed());
    return [...offered.map(({ name }) => ({ name, role: "variant" as const })), ...this.#extraTracks];
  }

  /** The returned function withdraws them. */
  offer(offers: readonly Offer[]): () => void {
    this.#setOffers([...this.#offers, ...offers]);
    return () => this.#setOffers(this.#offers.filter((offer) => !offers.includes(offer)));
  }

  /** Gives a rendition's stream, which is off the air while there is no such rendition. Watch it before any `await`. */
  open(name: string): LiveStream {
    if (name === SOURCE) return this.#source;
    const existing = this.#outlets.get(name);
    if (existing !== undefined) return existing.stream;
    const unwatch = this.#source.watch(() => {});
    const outlet: Outlet = {
      stream: this.#source.derive({}, () => {
        if (this.#outlets.get(name) !== outlet) return;
        this.#outlets.delete(name);
        outlet.derivation?.stop();
        unwatch();
      }),
    };
    this.#outlets.set(name, outlet);
    this.#connect(outlet, this.#offerOf(name) ?? this.#trackOffer(name));
    return outlet.stream;
  }

  /** As `open`, in the form that an output needs. The video tracks of one publisher share one conversion of its sound. */
  openAs(name: string, form: Form): LiveStream {
    const sharesSound = form !== "h264" && this.#offerOf(name) === undefined && /^video\d+$/.test(name);
    return sharesSound ? renditionsOf(converted(this.#source, form)).open(name) : converted(this.open(name), form);
  }

  get #extraTracks(): ListedRendition[] {
    return this.#source.tracks.filter(({ id }) => id !== 0)
      .map((track) => ({ name: trackKey(track), role: track.kind === "video" ? "variant" : "alternative-audio" }));
  }

  #offerOf(name: string): Offer | undefined {
    return this.#offers.findLast((offer) => offer.name === name);
  }

  #trackOffer(name: string): Feed | undefined {
    const [, kind, id] = /^(audio|video)([1-9]\d{0,2})$/.exec(name) ?? [];
    if (kind === undefined) return undefined;
    return { stream: this.#source, select: (kind === "video" ? videoTrack : audioTrack)(Number(id)) };
  }

  #setOffers(offers: readonly Offer[]): void {
    const former = this.#offers;
    this.#offers = offers;
    for (const [name, outlet] of [...this.#outlets]) {
      const offer = this.#offerOf(name);
      if (offer !== former.findLast((old) => old.name === name)) this.#connect(outlet, offer ?? this.#trackOffer(name));
    }
  }

  #connect(outlet: Outlet, offer: Feed | undefined): void {
    const { stream, derivation: old } = outlet;
    const isHandedOver = stream.isOnAir && offer?.stream.isOnAir === true;
    outlet.derivation = undefined;
    old?.stop(isHandedOver);
    if (offer === undefined) return;
    // The new feed starts with its cached GOP, which the viewers have had from the old one.
    const select = isHandedOver ? after(stream.nowMs, offer.select) : offer.select;
    outlet.derivation = new Derivation(offer.stream, [stream], { select });
  }
}

/** Names a rendition between servers. No stream's key has an empty element, so this cannot be one. */
export function renditionKey(key: string, name: string | undefined): string {
  return name === undefined ? key : `${key}//${name}`;
}

export function splitRenditionKey(text: string): [key: string, name: string | undefined] {
  const at = text.indexOf("//");
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 2)];
}
