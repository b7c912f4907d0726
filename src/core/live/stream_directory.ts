import type { Quota } from "../../base/quota.ts";
import type { LiveSettings } from "../../config/settings/application_settings.ts";
import type { Log } from "../../log/log.ts";
import { StreamUses } from "../apps/stream_uses.ts";
import { LiveStream } from "./live_stream.ts";

/** The live streams that can see each other: an instance's, or with no script a whole application's. */
export class StreamDirectory {
  readonly uses: StreamUses = new StreamUses();
  readonly #streams = new Map<string, LiveStream>();
  readonly #settings: () => LiveSettings;
  readonly #log: Log;
  readonly #quota: Quota;
  #isClosed = false;

  constructor(settings: () => LiveSettings, log: Log, quota: Quota) {
    this.#quota = quota;
    this.#settings = settings;
    this.#log = log;
  }

  /** Those that are only waited for too. */
  get all(): LiveStream[] {
    return [...this.#streams.values()];
  }

  get onAir(): LiveStream[] {
    return this.all.filter((stream) => stream.isOnAir);
  }

  /** Work that has waited must look: nothing is left to stop what it would start. */
  get isClosed(): boolean {
    return this.#isClosed;
  }

  find(key: string): LiveStream | undefined {
    return this.#streams.get(key);
  }

  /** A stream exists only while it is on air or watched, so the caller must use it before yielding. */
  open(key: string): LiveStream {
    const existing = this.#streams.get(key);
    if (existing !== undefined) return existing;
    const release = this.#quota.take();
    const stream: LiveStream = new LiveStream(key, this.#settings(), this.#log, () => {
      release();
      if (this.#streams.get(key) === stream) this.#streams.delete(key);
    });
    this.#streams.set(key, stream);
    return stream;
  }

  close(): void {
    this.#isClosed = true;
    for (const stream of this.all) stream.close();
  }
}
