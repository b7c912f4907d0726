import assert from "node:assert/strict";
import { noTraffic } from "../../core/events/counts.ts";
import { Gauge } from "./gauge.ts";

Deno.test("traffic that is reported every fifth second shows as a level rate", () => {
  const gauge = new Gauge();
  const rates = Array.from({ length: 12 }, (_, second) => {
    gauge.update({ ...noTraffic(), bytesOut: 5000 * (1 + Math.floor(second / 5)) }, 1, 1, 5);
    return gauge.outBitsPerSecond;
  });
  assert.deepEqual(rates, Array(12).fill(8000));
});
