import { withDeadline } from "../../base/timers.ts";
import type { Application } from "../../core/apps/application.ts";
import { applicationNames } from "../../core/apps/application_folders.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";

/** The console asks every second, and each look costs several system calls for every application. */
const KEEP_MS = 3000;
/** A request waits this long for scripts to be examined. What is found later shows in a later answer. */
const EXAMINE_WAIT_MS = 1000;

/** The applications that each virtual host has on disk, or as an edge has served. */
export class Catalogue {
  readonly #looks = new WeakMap<VirtualHost, { readonly atMs: number; readonly names: Promise<string[]> }>();
  readonly #examinedAtMs = new WeakMap<Application, number>();

  /** In order. The host has loaded each of them that it can. */
  namesOf(host: VirtualHost): Promise<string[]> {
    if (host.edge !== undefined) return Promise.resolve(host.applications.map(({ name }) => name).sort());
    const last = this.#looks.get(host);
    if (last !== undefined && performance.now() - last.atMs < KEEP_MS) return last.names;
    const names = look(host);
    this.#looks.set(host, { atMs: performance.now(), names });
    return names;
  }

  /** Has each script look whether its files can still be loaded, or have been mended. */
  async examine(applications: readonly Application[]): Promise<void> {
    const nowMs = performance.now();
    const due = applications.filter((one) => nowMs - (this.#examinedAtMs.get(one) ?? -Infinity) >= KEEP_MS);
    for (const application of due) this.#examinedAtMs.set(application, nowMs);
    const examining = Promise.all(due.map(({ script }) => script?.examine()));
    await withDeadline(examining, EXAMINE_WAIT_MS, () => new Error("late")).catch(() => {});
  }
}

async function look(host: VirtualHost): Promise<string[]> {
  const names = await applicationNames(host.settings).catch((): string[] => []);
  for (const name of names) await host.refresh(name);
  return names.sort();
}
