import type { LiveSettings } from "../../config/application_settings.ts";
import type { Log } from "../../log/log.ts";
import { Refusal } from "../refusal.ts";
import { LiveStream } from "./live_stream.ts";

const MAX_STREAMS = 50_000;

/** The live streams that can see each other: an instance's, or with no script a whole application's. */
export class StreamDirectory {
  readonly #streams = new Map<string, LiveStream>();
  readonly #settings: () => LiveSettings;
  readonly #log: Log;

  constructor(settings: () => LiveSettings, log: Log) {
    this.#settings = settings;
    this.#log = log;
  }

  get onAir(): LiveStream[] {
    return [...this.#streams.values()].filter((stream) => stream.isOnAir);
  }

  find(key: string): LiveStream | undefined {
    return this.#streams.get(key);
  }

  /** A stream exists only while it is on air or watched, so the caller must use it before yielding. */
  open(key: string): LiveStream {
    const existing = this.#streams.get(key);
    if (existing !== undefined) return existing;
    if (this.#streams.size >= MAX_STREAMS) {
      throw new Refusal("limit", `The limit of ${MAX_STREAMS} live streams is reached.`);
    }
    const stream: LiveStream = new LiveStream(key, this.#settings(), this.#log, () => {
      if (this.#streams.get(key) === stream) this.#streams.delete(key);
    });
    this.#streams.set(key, stream);
    return stream;
  }

  close(): void {
    for (const stream of [...this.#streams.values()]) stream.close();
  }
}
