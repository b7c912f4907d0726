import { hostname } from "node:os";
import { basename, join } from "node:path";
import { type AddressRules, domainOf, parseHosts, readAddressRules } from "../address_rules.ts";
import type { Findings } from "../findings.ts";
import { Layers } from "../layers.ts";
import { findEntry, isFolder } from "../text_file.ts";
import { parseVirtualKey, type VirtualKey } from "../virtual_directories.ts";
import type { Setting } from "../xml.ts";
import { type ApplicationSettings, applicationSettings, type Inheritance } from "./application_settings.ts";
import { type EdgeSettings, readEdgeSettings } from "./edge_settings.ts";
import { readSandboxes, type SandboxSettings } from "./sandbox_settings.ts";
import { type Administrator, readAdministrators } from "./user_settings.ts";

export const DEFAULT_VIRTUAL_HOST = "_defaultVHost_";

export interface VirtualHostSettings {
  readonly name: string;
  /** The host names that select this virtual host, normalised as in a URL. */
  readonly hostnames: readonly string[];
  readonly applicationsFolder: string;
  readonly addresses: AddressRules | undefined;
  /** Administrators who can see only this virtual host. */
  readonly administrators: readonly Administrator[];
  readonly maxConnections: number;
  readonly maxInstances: number;
  readonly maxStreams: number;
  readonly maxSharedObjects: number;
  readonly virtualKeys: readonly VirtualKey[];
  /** Set if this virtual host is an edge, whose applications run at an origin. */
  readonly edge: EdgeSettings | undefined;
  readonly inheritance: Inheritance;
  /** The settings of an application that has no files of its own. */
  readonly usual: ApplicationSettings;
  sandboxOf(applicationName: string): SandboxSettings;
}

/** What a virtual host takes from the server. */
export interface ServerScope extends Omit<Inheritance, "virtualHost" | "defaults"> {
  readonly sandbox: SandboxSettings;
  /** From `--origin`, which makes every virtual host an edge. */
  readonly edge?: EdgeSettings;
}

/** The default virtual host's `folder` need not exist. */
export async function readVirtualHost(
  folder: string,
  { sandbox, edge, ...scope }: ServerScope,
  findings: Findings,
): Promise<VirtualHostSettings> {
  const { root, variables } = scope;
  const isDefault = basename(folder).toLowerCase() === DEFAULT_VIRTUAL_HOST.toLowerCase();
  const name = isDefault ? DEFAULT_VIRTUAL_HOST : basename(folder);
  const virtualHost = await findings.open(folder, "Vhost.xml", "VirtualHost", variables);
  const defaults = await findings.open(folder, "Application.xml", "Application", variables);
  const layers = new Layers(virtualHost);
  const limit = (name: string, usual: number) => layers.find(`ResourceLimits/${name}`)?.limit("items") ?? usual;
  const aliases = layers.all("AliasList/Alias").flatMap((alias) =>
    alias.items().map((item) => hostnameOf(item, alias))
  );
  const inheritance = { ...scope, virtualHost, defaults };
  const noFiles = { folder, own: undefined, service: undefined, pageDomains: "any", swfDomains: "any" } as const;
  return {
    name,
    hostnames: [...isDefault ? [] : [domainOf(name) ?? name.toLowerCase()], ...aliases],
    applicationsFolder: await applicationsFolder(layers.find("AppsDir"), root),
    addresses: readAddressRules(layers) ?? ownDomainOnly(layers.all("Allow").at(0)),
    administrators: readAdministrators(await findings.open(folder, "Users.xml", "Root", variables)),
    maxConnections: limit("MaxConnections", Infinity),
    maxInstances: limit("MaxAppInstances", 15_000),
    maxStreams: limit("MaxStreams", 250_000),
    maxSharedObjects: limit("MaxSharedObjects", 50_000),
    virtualKeys: layers.list("VirtualKeys/Key").map(parseVirtualKey),
    edge: readEdgeSettings(layers, edge),
    inheritance,
    usual: applicationSettings(inheritance, noFiles, false),
    sandboxOf: readSandboxes(virtualHost, sandbox, root),
  };
}

/** The virtual host that a client's URL names, or else the default one. */
export function hostFor(hosts: readonly VirtualHostSettings[], url: string): VirtualHostSettings {
  // `URL` normalises the host name only for schemes that it knows, so the scheme is swapped for `http:`.
  const name = hosts.length === 1 ? undefined : URL.parse(url.replace(/^\w+:/, "http:"))?.hostname.replace(/\.$/, "");
  return hosts.find(({ hostnames }) => name !== undefined && hostnames.includes(name)) ?? hosts[0];
}

async function applicationsFolder(setting: Setting | undefined, root: string): Promise<string> {
  if (setting === undefined) return await findEntry(root, "applications") ?? join(root, "applications");
  const folder = setting.folder(root);
  if (!await isFolder(folder)) {
    throw setting.error(`names ${folder}, which is not a folder; create it, or change ${setting.source}`);
  }
  return folder;
}

function hostnameOf(text: string, setting: Setting): string {
  const name = text.includes(":") ? URL.parse(`http://[${text.replace(/^\[|\]$/g, "")}]`)?.hostname : domainOf(text);
  if (name === undefined || text.startsWith("*")) {
    throw setting.error("should be a host name, such as media.example.com");
  }
  return name;
}

/**
 * In FMS an empty `<Allow>` admits only the server's own domain. It is the one element where empty is not the default.
 */
function ownDomainOnly(emptyAllow: Setting | undefined): AddressRules | undefined {
  if (emptyAllow === undefined) return undefined;
  emptyAllow.warn("is empty, so only this machine and its domain are admitted; write all to admit everyone");
  const domain = /\.(.+\..+)/.exec(hostname())?.[1];
  const allow = parseHosts(["localhost", ...domain === undefined ? [] : [domain]].map((entry) => [entry, emptyAllow]));
  return { allow, deny: undefined, allowsOverDeny: false };
}
