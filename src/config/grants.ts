import { isAbsolute, relative, sep } from "node:path";

/** What the operator lets an application's handlers do beyond reading its folder and writing its `data` folder. */
export interface Grants {
  /** `true` for any host; else `host`, `host:port` or `*.domain`. */
  readonly net: true | readonly string[];
  /** Absolute paths. */
  readonly read: readonly string[];
  readonly write: readonly string[];
  readonly env: readonly string[];
  /** Forbids all writing, even to the `data` folder. */
  readonly denyWrite: boolean;
}

export const NO_GRANTS: Grants = { net: [], read: [], write: [], env: [], denyWrite: false };

const HOST_GRANT = /^((?:\*\.)?[a-z0-9_.-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?$/i;

export function mergeGrants(a: Grants, b: Grants): Grants {
  return {
    net: a.net === true || b.net === true ? true : [...a.net, ...b.net],
    read: [...a.read, ...b.read],
    write: [...a.write, ...b.write],
    env: [...a.env, ...b.env],
    denyWrite: a.denyWrite || b.denyWrite,
  };
}

export function splitList(text: string): string[] {
  return text.split(/[,\n]/).map((item) => item.trim()).filter(Boolean);
}

export function isHostGrant(entry: string): boolean {
  const match = HOST_GRANT.exec(entry);
  return match !== null && Number(match[2] ?? 0) <= 0xffff;
}

/** `hostname` is as in a URL: IPv6 in brackets. */
export function mayReach({ net }: Grants, hostname: string, port: number): boolean {
  const wanted = hostname.toLowerCase();
  return net === true || net.some((entry) => {
    const [, host, grantedPort] = HOST_GRANT.exec(entry.toLowerCase()) ?? [];
    if (host === undefined || (grantedPort !== undefined && Number(grantedPort) !== port)) return false;
    return host.startsWith("*.") ? `.${wanted}`.endsWith(host.slice(1)) : host === wanted;
  });
}

/** Whether `path` is one of `folders`, or below one. It does not look at links. */
export function isWithin(path: string, ...folders: readonly string[]): boolean {
  return folders.some((folder) => {
    const way = relative(folder, path);
    return way !== ".." && !way.startsWith(`..${sep}`) && !isAbsolute(way);
  });
}
