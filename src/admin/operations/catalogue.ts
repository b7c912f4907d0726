import { applicationNames } from "../../core/apps/application_folders.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";

/** The console asks every second, and each look costs several system calls for every application. */
const KEEP_MS = 3000;

/** The applications that each virtual host has on disk, or as an edge has served. */
export class Catalogue {
  readonly #looks = new WeakMap<VirtualHost, { readonly atMs: number; readonly names: Promise<string[]> }>();

  /** In order. The host has loaded each of them that it can. */
  namesOf(host: VirtualHost): Promise<string[]> {
    if (host.edge !== undefined) return Promise.resolve(host.applications.map(({ name }) => name).sort());
    const last = this.#looks.get(host);
    if (last !== undefined && performance.now() - last.atMs < KEEP_MS) return last.names;
    const names = look(host);
    this.#looks.set(host, { atMs: performance.now(), names });
    return names;
  }
}

async function look(host: VirtualHost): Promise<string[]> {
  const names = await applicationNames(host.settings).catch((): string[] => []);
  for (const name of names) await host.refresh(name);
  return names.sort();
}
