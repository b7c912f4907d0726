import { linesOf, READY } from "../cluster/workers/worker_config.ts";
import { logToTerminal } from "../log/log.ts";
import { launchWorker } from "../worker.ts";
import { surviveFaults } from "./serve.ts";

/** Runs a worker until its standard input ends. */
export async function work(): Promise<void> {
  logToTerminal("json");
  surviveFaults();
  // A terminal or a service manager signals every process. Workers ignore that, and wait for the main process to stop
  // them.
  for (const signal of ["SIGINT", "SIGTERM"] as const) Deno.addSignalListener(signal, () => {});
  const lines = linesOf(Deno.stdin.readable);
  const config = await lines.next();
  if (config.done) return;
  await using _worker = await launchWorker(JSON.parse(config.value));
  console.log(READY);
  await lines.next();
}
