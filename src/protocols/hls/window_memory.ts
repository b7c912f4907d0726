import type { MemoryHolder } from "../../base/memory_budget.ts";
import { Refusal } from "../../base/refusal.ts";
import { getLog, quote } from "../../log/log.ts";
import type { LiveWindow } from "./packaging/live_window.ts";

/** Players start three target durations from the end, and one more lets them fetch the segment that they chose. */
const LEAST_KEPT_TARGETS = 4;

interface Packaging {
  readonly stream: { readonly key: string };
  readonly window: LiveWindow;
  stop(failure: Refusal): void;
}

/** One live stream's segments, as a part of the memory budget. */
export class WindowMemory implements MemoryHolder {
  readonly memoryKind = "segments";
  readonly #packaging: Packaging;

  constructor(packaging: Packaging) {
    this.#packaging = packaging;
  }

  get heldBytes(): number {
    return this.#packaging.window.sizeBytes;
  }

  trim(wantedBytes: number): void {
    this.#packaging.window.dropOldest(wantedBytes, LEAST_KEPT_TARGETS);
  }

  shed(reason: Error): boolean {
    const { stream, window } = this.#packaging;
    getLog("server").warning(`Ended the HLS of ${quote(stream.key)}: ${reason.message}`);
    this.#packaging.stop(new Refusal("limit", "The server has too little memory to package this stream."));
    window.dropOldest(Infinity, 0);
    return true;
  }
}
