import { memory, type MemoryHolder } from "../../base/memory_budget.ts";
import type { Clip } from "../../core/storage/clips.ts";
import { type Survey, surveyFile } from "../../media/survey.ts";

const MAX_PLANNED_FILES = 1024;
const MAX_PLAN_BYTES = 64 * 1024 * 1024;

export interface Plan {
  readonly memoryBytes: number;
}

/** What has been worked out from one pass over a file, for the files most recently used. */
export class FilePlans<T extends Plan> implements MemoryHolder {
  readonly memoryKind = "files";
  heldBytes = 0;
  readonly #entries = new Map<string, { readonly plan: Promise<T>; sizeBytes: number }>();
  readonly #make: (clip: Clip, survey: Survey) => T | Promise<T>;

  constructor(make: (clip: Clip, survey: Survey) => T | Promise<T>) {
    this.#make = make;
    memory.add(this);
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
      if (entry.sizeBytes === 0 && entries.get(clip.identity) === entry) {
        this.heldBytes += entry.sizeBytes = plan.memoryBytes;
        this.trim(this.heldBytes - MAX_PLAN_BYTES);
      }
      return plan;
    } catch (error) {
      if (entries.get(clip.identity) === entry) entries.delete(clip.identity);
      throw error;
    }
  }

  trim(wantedBytes: number): void {
    const keptBytes = this.heldBytes - wantedBytes;
    for (const [identity, { sizeBytes }] of this.#entries) {
      if (this.heldBytes <= keptBytes && this.#entries.size <= MAX_PLANNED_FILES) return;
      this.heldBytes -= sizeBytes;
      this.#entries.delete(identity);
    }
  }

  close(): void {
    memory.remove(this);
  }
}
