/** What the server does on each signal that would otherwise kill it and leave its files unfinished. */

const isWindows = Deno.build.os === "windows";

export const STOP_SIGNALS: readonly Deno.Signal[] = isWindows
  ? ["SIGINT", "SIGBREAK"]
  : ["SIGINT", "SIGTERM", "SIGQUIT"];
export const REREAD_SIGNALS: readonly Deno.Signal[] = isWindows ? [] : ["SIGHUP", "SIGUSR2"];

/**
 * For workers and sandboxes. A terminal or a service manager signals every process of the group, but the server alone
 * decides when its children end.
 */
export function leaveSignalsToServer(): void {
  for (const signal of [...STOP_SIGNALS, ...REREAD_SIGNALS]) Deno.addSignalListener(signal, () => {});
}
