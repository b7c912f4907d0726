import { randomBytes } from "node:crypto";
import { EncodedOnce } from "../../../base/encoded_once.ts";
import { withDeadline } from "../../../base/timers.ts";
import type { Client } from "../../../core/clients/client.ts";
import { callPeer } from "../../../core/clients/peer.ts";

/** FMS's `DataSize` and `MaxWait`. */
const PROBE_BYTES = 16_384;
const MAX_WAIT_MS = 2000;
const MAX_ROUNDS = 8;

const measured = new WeakSet<Client>();

/** Measures the way to a client, unless that is under way, and tells it the result. It never rejects. */
export async function checkBandwidth(client: Client): Promise<void> {
  if (measured.has(client)) return;
  measured.add(client);
  const probe = (payload: string) =>
    withDeadline(callPeer(client.peer, "onBWCheck", [payload]), MAX_WAIT_MS, () => new Error("No answer"));
  const args = client.instance.application.settings.detectBandwidth ? await measureBandwidth(probe) : [];
  client.peer.rpc?.notify(new EncodedOnce({ method: "onBWDone", args }));
  measured.delete(client);
}

/**
 * Times the answers to probes of growing size, and gives the arguments of `onBWDone`: kilobits a second, kilobits sent,
 * seconds taken, and the latency in milliseconds. librtmp never answers, and is told 0.
 */
async function measureBandwidth(
  probe: (payload: string) => Promise<unknown>,
): Promise<number[]> {
  const startMs = performance.now();
  const timed = async (sizeBytes: number): Promise<number> => {
    // Random, so that no compression on the way can flatter the link.
    const payload = randomBytes(sizeBytes / 4 * 3).toString("base64");
    const sentAtMs = performance.now();
    await probe(payload);
    return performance.now() - sentAtMs;
  };
  let latencyMs = 0;
  let totalBytes = 0;
  let totalMs = 0;
  try {
    latencyMs = await timed(0);
    for (let round = 1; round <= MAX_ROUNDS && performance.now() - startMs < MAX_WAIT_MS; round++) {
      totalMs += Math.max(0.1, await timed(round * PROBE_BYTES) - latencyMs);
      totalBytes += round * PROBE_BYTES;
    }
  } catch {
    // The rounds that were answered still count.
  }
  const kilobits = totalBytes * 8 / 1000;
  return [totalMs === 0 ? 0 : Math.round(kilobits / totalMs * 1000), kilobits, totalMs / 1000, Math.round(latencyMs)];
}
