import type { Batch } from "../../../core/live/batch.ts";
import type { Subscriber } from "../../../core/live/fan_out.ts";
import type { LiveStream } from "../../../core/live/live_stream.ts";
import type { MediaKind, Packet } from "../../../media/packet.ts";

export interface SideFeedOptions {
  readonly kind: MediaKind;
  /** It starts with the GOP cache. Otherwise pictures start at the next keyframe. */
  readonly isFromCache: boolean;
  send(frames: readonly Packet[], isFirst: boolean): void;
  failed(): void;
}

/** One track of another form of a viewer's stream: a conversion, or a rendition. */
export class SideFeed implements Subscriber {
  readonly backlogBytes = 0;
  readonly #stream: LiveStream;
  readonly #options: SideFeedOptions;
  readonly #unwatch: () => void;
  #isFirst = true;

  constructor(stream: LiveStream, options: SideFeedOptions) {
    this.#stream = stream;
    this.#options = options;
    this.#unwatch = stream.watch(() => {});
  }

  /** It is not part of the constructor, because it may send at once. */
  start(): void {
    this.#stream.subscribe(this, this.#options.isFromCache ? undefined : Infinity);
  }

  stop(): void {
    this.#stream.unsubscribe(this);
    this.#unwatch();
  }

  send({ frames }: Batch): void {
    const own = frames.filter(({ track }) => track.kind === this.#options.kind && track.id === 0);
    if (own.length === 0) return;
    const isFirst = this.#isFirst;
    this.#isFirst = false;
    this.#options.send(own, isFirst);
  }

  failed(): void {
    this.#options.failed();
  }
}
