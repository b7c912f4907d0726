import { noTraffic, type TrafficTotals } from "../../core/events/counts.ts";
import type { Sample } from "../model.ts";

const MAX_SAMPLES = 300;

/** The traffic of an instance, an application, a virtual host or the server, as last sampled. */
export class Gauge {
  traffic: TrafficTotals = noTraffic();
  connections = 0;
  inBitsPerSecond = 0;
  outBitsPerSecond = 0;
  droppedPerSecond = 0;
  flushWindowMs = 0;
  /** Oldest first. It stays empty unless `record` is called. */
  history: Sample[] = [];
  #recentOutRates: number[] = [];

  /** The rate out is the mean of the last `outSamples`. */
  update(traffic: TrafficTotals, connections: number, elapsedSeconds: number, outSamples: number): void {
    const rate = (name: keyof TrafficTotals) => Math.max(0, traffic[name] - this.traffic[name]) / elapsedSeconds;
    this.inBitsPerSecond = Math.round(8 * rate("bytesIn"));
    const outRates = this.#recentOutRates = [rate("bytesOut"), ...this.#recentOutRates.slice(0, outSamples - 1)];
    this.outBitsPerSecond = Math.round(8 * outRates.reduce((sum, one) => sum + one) / outSamples);
    this.droppedPerSecond = tenths(rate("droppedMessages"));
    this.traffic = traffic;
    this.connections = connections;
  }

  record(common: Pick<Sample, "time" | "cpuPercent" | "memoryBytes">): void {
    const { connections, inBitsPerSecond, outBitsPerSecond, droppedPerSecond, flushWindowMs, history } = this;
    history.push({ ...common, connections, inBitsPerSecond, outBitsPerSecond, droppedPerSecond, flushWindowMs });
    if (history.length > MAX_SAMPLES) history.shift();
  }
}

export function tenths(value: number): number {
  return Math.round(10 * value) / 10;
}
