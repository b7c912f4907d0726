import type { Quota } from "../../base/quota.ts";
import { Refusal } from "../../base/refusal.ts";
import type { LiveSettings } from "../../config/settings/application_settings.ts";
import type { Log } from "../../log/log.ts";
import type { Events } from "../events/events.ts";
import type { Transcoder } from "../renditions/transcoder.ts";
import { LiveStream, type Publication, type Publisher } from "./live_stream.ts";

/** The live streams that other nodes of a cluster have under the same names. */
export interface StreamCluster {
  isPublishedElsewhere(key: string): boolean;
  /** Makes this node the stream's owner, and then claims it here. Rejects with a `Refusal`. */
  claim(key: string, publisher: Publisher): Promise<Publication>;
  /** Feeds a stream from whichever other node has it, for as long as it is watched here. */
  follow(stream: LiveStream): void;
}

export interface DirectoryOptions {
  readonly log: Log;
  readonly quota: Quota;
  /** Left out for a private stream, which nobody should hear of. */
  readonly events?: Events;
  readonly cluster?: StreamCluster;
  readonly transcoder?: Transcoder;
  settings(): LiveSettings;
}

/** Live streams by their keys. An instance with a script has its own directory; without one, the application has one. */
export class StreamDirectory {
  readonly #streams = new Map<string, LiveStream>();
  readonly #options: DirectoryOptions;
  #isClosed = false;

  constructor(options: DirectoryOptions) {
    this.#options = options;
  }

  /** Includes streams that have viewers or jobs but no publisher yet. */
  get all(): LiveStream[] {
    return [...this.#streams.values()];
  }

  get onAir(): LiveStream[] {
    return this.all.filter((stream) => stream.isOnAir);
  }

  find(key: string): LiveStream | undefined {
    return this.#streams.get(key);
  }

  /** Whether the stream is on air, here or on another node. */
  isOnAir(key: string): boolean {
    return this.find(key)?.isOnAir || this.isPublishedElsewhere(key);
  }

  isPublishedElsewhere(key: string): boolean {
    return this.#options.cluster?.isPublishedElsewhere(key) ?? false;
  }

  /** Finds or makes a stream. It exists only while it is on air or watched, so watch or claim it before any `await`. */
  open(key: string): LiveStream {
    const existing = this.#streams.get(key);
    if (existing !== undefined) return existing;
    const { quota, settings, log, events, transcoder } = this.#options;
    const release = quota.take();
    const stream: LiveStream = new LiveStream(
      key,
      settings(),
      log,
      () => {
        release();
        if (this.#streams.get(key) === stream) this.#streams.delete(key);
      },
      (change) => events?.emit({ type: "stream", change, key }),
      { transcoder },
    );
    this.#streams.set(key, stream);
    return stream;
  }

  /** As `open`, and in a cluster the stream is also fed from the node that it is published on. */
  openToPlay(key: string): LiveStream {
    const stream = this.open(key);
    this.#options.cluster?.follow(stream);
    return stream;
  }

  /** Takes a name for a publisher, on all nodes. Rejects with a `Refusal` if it is in use. */
  async claim(key: string, publisher: Publisher): Promise<Publication> {
    const publication = await (this.#options.cluster?.claim(key, publisher) ?? this.open(key).claim(publisher));
    if (this.#isClosed) publication.end("stopped");
    this.checkOpen();
    return publication;
  }

  /** Call this after an `await`: a stream or a job that started after closing would never be cleaned up. */
  checkOpen(): void {
    if (this.#isClosed) throw new Refusal("failed", "The application is stopping.");
  }

  close(): void {
    this.#isClosed = true;
    for (const stream of this.all) stream.close();
  }
}
