import { leaveSignalsToServer } from "../base/signals.ts";
import { HEARTBEAT, HEARTBEAT_MS, linesOf } from "../cluster/workers/worker_config.ts";
import { logToTerminal, print } from "../log/terminal.ts";
import { launchWorker } from "../worker.ts";
import { surviveFaults } from "./serve.ts";

/** Runs a worker until its standard input ends. */
export async function work(): Promise<void> {
  // Lines below a warning are about clients, which the main process logs itself.
  logToTerminal("json", "warning");
  surviveFaults();
  leaveSignalsToServer();
  const lines = linesOf(Deno.stdin.readable);
  const config = await lines.next();
  if (config.done) return;
  await using _worker = await launchWorker(JSON.parse(config.value));
  const beat = () => print(HEARTBEAT).then(() => void setTimeout(beat, HEARTBEAT_MS));
  beat();
  await lines.next();
}
