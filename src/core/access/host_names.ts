import { lookup, reverse } from "node:dns/promises";
import { withDeadline } from "../../base/timers.ts";

const LOOKUP_LIMIT_MS = 3000;
const KEEP_MS = 60_000;
const MAX_ADDRESSES = 10_000;
const MAX_NAMES = 8;

export interface Resolver {
  namesOf(ip: string): Promise<readonly string[]>;
  addressesOf(name: string): Promise<readonly string[]>;
}

const SYSTEM_RESOLVER: Resolver = {
  namesOf: (ip) => ip.startsWith("127.") || ip === "::1" ? Promise.resolve([]) : reverse(ip),
  addressesOf: async (name) => (await lookup(name, { all: true })).map(({ address }) => address),
};

/** Finds the host names of addresses, for lists that name domains. */
export class HostNames {
  readonly #resolver: Resolver;
  readonly #known = new Map<string, { readonly atMs: number; readonly names: Promise<string[]> }>();

  constructor(resolver: Resolver = SYSTEM_RESOLVER) {
    this.#resolver = resolver;
  }

  /** Resolves to an address's host names, or to none if the lookup fails or takes too long. */
  readonly of = (ip: string): Promise<string[]> => {
    const known = this.#known.get(ip);
    if (known !== undefined && performance.now() - known.atMs < KEEP_MS) return known.names;
    const names = withDeadline(this.#find(ip), LOOKUP_LIMIT_MS, () => new Error("No answer")).catch(() => []);
    this.#known.delete(ip);
    this.#known.set(ip, { atMs: performance.now(), names });
    if (this.#known.size > MAX_ADDRESSES) this.#known.delete(this.#known.keys().next().value!);
    return names;
  };

  /** An address's owner can set any name in reverse DNS, so a name counts only if it resolves back to the address. */
  async #find(ip: string): Promise<string[]> {
    const names = (await this.#resolver.namesOf(ip)).slice(0, MAX_NAMES);
    const addresses = await Promise.all(
      names.map((name) => this.#resolver.addressesOf(name).catch((): string[] => [])),
    );
    return names.filter((_, at) => addresses[at].includes(ip));
  }
}
