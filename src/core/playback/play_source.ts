import { Capabilities } from "../../media/flv/capabilities.ts";
import { Player } from "./player.ts";
import type { PlaySource } from "./playlist.ts";
import type { Viewer } from "./viewer.ts";

/** Where the packets go. One that can fall behind gives `backlogBytes` and `drained`, and is then skipped ahead or paced. */
export type Receiver = Pick<Viewer, "send"> & Partial<Omit<Viewer, "send" | "notify">>;

export interface PlayOptions {
  /** Stops playing. The viewer's `stop` is announced before `abort` returns, so its client may leave right after. */
  readonly signal: AbortSignal;
  /** Where a file starts. */
  readonly fromMs?: number;
  /** How far ahead of real time a file is sent. `Infinity` sends it as fast as the receiver takes it. */
  readonly aheadMs?: number;
}

/** A file is sent in steps of a tenth of its lead, within these bounds. Larger steps mean fewer writes. */
const [MIN_STEP_MS, MAX_STEP_MS] = [10, 500];

/**
 * Plays one live stream or file to a viewer that cannot pause or seek. Resolves when the file ends, the stream goes off the
 * air or the signal aborts. Rejects with a `Refusal` if the file cannot be read or the receiver throws.
 */
export async function playSource(source: PlaySource, receiver: Receiver, options: PlayOptions): Promise<void> {
  const { signal, fromMs = 0, aheadMs = 0 } = options;
  if (signal.aborted) return;
  const over = Promise.withResolvers<void>();
  const isUnpaced = aheadMs === Infinity;
  const player = new Player({
    pacing: {
      minBufferMs: isUnpaced ? 0 : aheadMs,
      stepMs: Math.min(MAX_STEP_MS, Math.max(MIN_STEP_MS, aheadMs / 10)),
    },
    endsWithPublisher: true,
    resolve: () => Promise.resolve(source),
    settled: () => Promise.resolve(),
    viewer: {
      capabilities: receiver.capabilities ?? Capabilities.ASSUMED,
      get backlogBytes() {
        return receiver.backlogBytes ?? 0;
      },
      send: receiver.send.bind(receiver),
      dropped: receiver.dropped?.bind(receiver),
      drained: () => receiver.drained?.() ?? Promise.resolve(),
      notify(event) {
        if (event.kind === "refused") over.reject(event.refusal);
        else if (event.kind === "complete") over.resolve();
      },
    },
  });
  const stop = () => {
    player.close();
    over.resolve();
  };
  signal.addEventListener("abort", stop);
  try {
    await Promise.all([player.play({ name: "", from: fromMs, lengthMs: Infinity, isUnpaced }, true), over.promise]);
  } finally {
    signal.removeEventListener("abort", stop);
    player.close();
  }
}
