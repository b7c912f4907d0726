import type { Traffic } from "../../../core/events/counts.ts";

/** A rate measured over less time than this would mostly show scheduling noise. */
const MIN_SPAN_MS = 1000;

/** Reports counters under FMS's names, and computes rates from the difference between two readings. */
export class TrafficMeter {
  #since = { atMs: performance.now(), bytesIn: 0, bytesOut: 0 };
  #rates: { readonly bw_in: number; readonly bw_out: number } | undefined;

  read(traffic: Traffic | undefined): Record<string, number> {
    const { bytesIn = 0, bytesOut = 0, messagesIn = 0, messagesOut = 0, droppedMessages = 0 } = traffic ?? {};
    const atMs = performance.now();
    const spanMs = atMs - this.#since.atMs;
    const rate = (bytes: number) => Math.max(0, Math.round(bytes * 1000 / Math.max(spanMs, MIN_SPAN_MS)));
    const rates = { bw_in: rate(bytesIn - this.#since.bytesIn), bw_out: rate(bytesOut - this.#since.bytesOut) };
    if (spanMs >= MIN_SPAN_MS) [this.#rates, this.#since] = [rates, { atMs, bytesIn, bytesOut }];
    return {
      bytes_in: bytesIn,
      bytes_out: bytesOut,
      msg_in: messagesIn,
      msg_out: messagesOut,
      msg_dropped: droppedMessages,
      ...this.#rates ?? rates,
    };
  }
}
