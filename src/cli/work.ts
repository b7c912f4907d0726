import { leaveSignalsToServer } from "../base/signals.ts";
import { HEARTBEAT, HEARTBEAT_MS, linesOf, MEMORY_REPORT, MEMORY_REPORT_MS } from "../cluster/workers/worker_config.ts";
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
  await using worker = await launchWorker(JSON.parse(config.value));
  const beat = () => print(HEARTBEAT).then(() => void setTimeout(beat, HEARTBEAT_MS));
  const report = () =>
    print(MEMORY_REPORT + JSON.stringify(worker.memoryWatch.report())).then(() =>
      void setTimeout(report, MEMORY_REPORT_MS)
    );
  report();
  beat();
  await lines.next();
}
