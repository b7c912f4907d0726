import { type Grants, isHostGrant, mergeGrants, NO_GRANTS, splitList } from "../grants.ts";
import type { Setting } from "../xml.ts";

export interface SandboxSettings {
  readonly grants: Grants;
  /** How long handlers may run without yielding. */
  readonly blockMs: number;
  readonly memoryBytes: number;
  readonly gateMs: number;
}

export function usualSandbox(flagGrants: Grants): SandboxSettings {
  return { grants: flagGrants, blockMs: 5000, memoryBytes: 256 * 2 ** 20, gateMs: 30_000 };
}

/** Applies the `<Sandbox>` sections, in order, on top of `usual`. */
export function readSandbox(sections: readonly Setting[], usual: SandboxSettings, root: string): SandboxSettings {
  return sections.reduce((base, section) => {
    const scaled = (name: string, unit: string, least: number, factor: number) => {
      const value = section.find(name)?.number(unit, least, 1_000_000);
      return value === undefined ? undefined : value * factor;
    };
    return {
      grants: mergeGrants(base.grants, grantsOf(section, root)),
      blockMs: scaled("MaxBlockTime", "seconds", 0.1, 1000) ?? base.blockMs,
      memoryBytes: scaled("MaxMemory", "megabytes", 100, 2 ** 20) ?? base.memoryBytes,
      gateMs: scaled("MaxGateTime", "seconds", 0.1, 1000) ?? base.gateMs,
    };
  }, usual);
}

/**
 * Reads `<Sandbox>` of a `Vhost.xml`, and gives the settings of any application by name. They are not in
 * `Application.xml`, because that file comes with the application, from its author.
 */
export function readSandboxes(
  file: Setting | undefined,
  usual: SandboxSettings,
  root: string,
): (applicationName: string) => SandboxSettings {
  const shared = readSandbox(file?.all("Sandbox") ?? [], usual, root);
  const byName = new Map<string, SandboxSettings>();
  for (const section of file?.all("Sandbox/Application") ?? []) {
    const name = section.attribute("name");
    if (!name) throw section.error('needs a name="..." attribute');
    byName.set(name, readSandbox([section], byName.get(name) ?? shared, root));
  }
  return (applicationName) => byName.get(applicationName) ?? shared;
}

function grantsOf(section: Setting, root: string): Grants {
  const list = (name: string) =>
    section.all(name).flatMap((setting) => splitList(setting.text()).map((item) => ({ setting, item })));
  const folders = (name: string) => list(name).map(({ setting, item }) => setting.folder(root, item));
  const hosts = list("AllowNet").map(({ setting, item }) => {
    if (item !== "*" && !isHostGrant(item)) {
      throw setting.error("should list hosts such as example.com or example.com:443, or be *");
    }
    return item;
  });
  return {
    net: hosts.includes("*") ? true : hosts,
    read: folders("AllowRead"),
    write: folders("AllowWrite"),
    env: list("AllowEnv").map(({ item }) => item),
    denyWrite: section.find("DenyWrite")?.boolean() ?? NO_GRANTS.denyWrite,
  };
}
