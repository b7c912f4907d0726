import { BlockList, isIP } from "node:net";
import { domainToASCII } from "node:url";
import type { Layers } from "./layers.ts";
import type { Setting } from "./xml.ts";

/** The contents of one `<Allow>` or `<Deny>`. */
export interface HostList {
  readonly isAll: boolean;
  readonly addresses: BlockList;
  /** Each domain includes its subdomains. */
  readonly domains: readonly string[];
}

export interface AddressRules {
  readonly allow: HostList | undefined;
  readonly deny: HostList | undefined;
  /** The order `Deny,Allow`: `Allow` lists exceptions to `Deny`, and anyone on neither list is admitted. */
  readonly allowsOverDeny: boolean;
}

/**
 * Reads `Allow`, `Deny` and `Order` below `section`, which is empty or ends in a slash. Returns `undefined` without
 * lists.
 */
export function readAddressRules(layers: Layers, section = ""): AddressRules | undefined {
  const [allow, deny] = ["Allow", "Deny"].map((name) => {
    const settings = layers.list(section + name);
    return settings.length === 0
      ? undefined
      : parseHosts(settings.flatMap((setting) => setting.items().map((item) => [item, setting])));
  });
  const order = layers.find(`${section}Order`);
  const allowsOverDeny = order?.oneOf(["Allow,Deny", "Deny,Allow"], order.items().join()) === "Deny,Allow";
  if (allowsOverDeny && allow?.isAll === false && deny === undefined) {
    order?.warn(
      "is Deny,Allow and nothing is denied, so everyone is admitted; write Allow,Deny to admit only those listed",
    );
  }
  return allow === undefined && deny === undefined ? undefined : { allow, deny, allowsOverDeny };
}

export function parseHosts(entries: readonly (readonly [text: string, source: Setting])[]): HostList {
  const list = { isAll: false, addresses: new BlockList(), domains: [] as string[] };
  for (const [text, source] of entries) {
    const entry = text.toLowerCase();
    const [network, prefixBits] = subnetOf(entry) ?? [];
    const domain = domainOf(entry);
    if (entry === "all" || entry === "*") list.isAll = true;
    else if (entry === "localhost") {
      list.addresses.addAddress("127.0.0.1");
      list.addresses.addAddress("::1", "ipv6");
    } else if (network !== undefined) list.addresses.addSubnet(network, prefixBits!, familyOf(network));
    else if (domain !== undefined && !/(^|\.)\d+$/.test(domain)) list.domains.push(domain);
    else {throw source.error(
        `has ${JSON.stringify(text)}; write an address, a block such as 10.0.0.0/8, a domain, or all`,
      );}
  }
  return list;
}

/** `namesOf` looks up an address's host names. It is called only if a listed domain could change the result. */
export async function admits(
  { allow, deny, allowsOverDeny }: AddressRules,
  ip: string,
  namesOf: (ip: string) => Promise<readonly string[]>,
): Promise<boolean> {
  const has = async ({ isAll, addresses, domains }: HostList) =>
    isAll || addresses.check(ip.replace(/%.*/, ""), familyOf(ip)) ||
    (domains.length > 0 && (await namesOf(ip)).some((name) => isInDomains(name, domains)));
  if (deny !== undefined && await has(deny)) return allowsOverDeny && allow !== undefined && await has(allow);
  return allowsOverDeny || allow === undefined || await has(allow);
}

export function isInDomains(hostname: string, domains: readonly string[]): boolean {
  const name = `.${hostname.toLowerCase().replace(/\.$/, "")}`;
  return domains.some((domain) => name.endsWith(`.${domain}`));
}

/**
 * Normalises a domain as a URL would. A leading `*.` or `.` is dropped, since a domain includes its subdomains anyway.
 */
export function domainOf(text: string): string | undefined {
  const bare = text.replace(/^\*?\.|\.$/g, "");
  const domain = /^[\p{L}\p{M}\p{N}_.-]+$/u.test(bare) ? domainToASCII(bare) : "";
  return /^[\w-]+(\.[\w-]+)*$/.test(domain) ? domain : undefined;
}

function familyOf(ip: string): "ipv4" | "ipv6" {
  return ip.includes(":") ? "ipv6" : "ipv4";
}

/** Parses CIDR, a dotted mask, a whole address, or FMS's partial address: `10.41`, `10.41.` or `10.41.*.*`. */
function subnetOf(entry: string): [network: string, prefixBits: number] | undefined {
  const [, address, mask] = /^\[?([^/\]]+)\]?(?:\/([\d.]+))?$/.exec(entry) ?? [];
  if (address === undefined) return undefined;
  const octets = /^(\d{1,3}(?:\.\d{1,3}){0,3})(?:\.[*x])*\.?$/.exec(address)?.[1].split(".").map(Number);
  const network = octets === undefined ? address : [...octets, 0, 0, 0].slice(0, 4).join(".");
  const mostBits = octets === undefined ? 128 : 32;
  const prefixBits = mask === undefined ? (octets === undefined ? 128 : 8 * octets.length) : bitsOf(mask);
  if (isIP(network) !== (octets === undefined ? 6 : 4) || !(prefixBits <= mostBits)) return undefined;
  // Peers' IPv4-mapped addresses are reported as plain IPv4, so the rule must be plain IPv4 too.
  const mapped = /^::ffff:(\d+\..*)/.exec(network)?.[1];
  return mapped !== undefined && prefixBits >= 96 ? [mapped, prefixBits - 96] : [network, prefixBits];
}

function bitsOf(mask: string): number {
  if (!mask.includes(".")) return Number(mask);
  const bits = mask.split(".").map((octet) => Number(octet).toString(2).padStart(8, "0")).join("");
  return bits.length === 32 ? /^(1*)0*$/.exec(bits)?.[1].length ?? NaN : NaN;
}
