import type { Clip } from "../../core/storage/clips.ts";
import { type Survey, surveyFile } from "../../media/survey.ts";

const MAX_PLANNED_FILES = 1024;
const MAX_PLAN_BYTES = 64 * 1024 * 1024;

export interface Plan {
  readonly memoryBytes: number;
}

/** What has been worked out from one pass over a file, for the files most recently used. */
export class FilePlans<T extends Plan> {
  readonly #entries = new Map<string, { readonly plan: Promise<T>; sizeBytes: number }>();
  readonly #make: (clip: Clip, survey: Survey) => T | Promise<T>;

  constructor(make: (clip: Clip, survey: Survey) => T | Promise<T>) {
    this.#make = make;
  }

  /** The clip must stay open until this settles, since others may be waiting for the same pass. */
  async of(clip: Clip): Promise<T> {
    const entries = this.#entries;
    const entry = entries.get(clip.identity) ??
      { plan: surveyFile(clip).then((survey) => this.#make(clip, survey)), sizeBytes: 0 };
    entries.delete(clip.identity);
    entries.set(clip.identity, entry);
    try {
      const plan = await entry.plan;
      if (entry.sizeBytes === 0) {
        entry.sizeBytes = plan.memoryBytes;
        this.#trim();
      }
      return plan;
    } catch (error) {
      entries.delete(clip.identity);
      throw error;
    }
  }

  #trim(): void {
    let totalBytes = this.#entries.values().reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
    for (const [identity, { sizeBytes }] of this.#entries) {
      if (totalBytes <= MAX_PLAN_BYTES && this.#entries.size <= MAX_PLANNED_FILES) return;
      totalBytes -= sizeBytes;
      this.#entries.delete(identity);
    }
  }
}
