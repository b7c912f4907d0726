import { type AddressRules, domainOf, readAddressRules } from "../address_rules.ts";
import { type Endpoint, parseEndpoints } from "../endpoints.ts";
import { Layers } from "../layers.ts";
import type { Setting } from "../xml.ts";

export const DEFAULT_ADMIN_PORT = 1111;

export interface AdminSettings {
  /** Empty if the files name none. */
  readonly endpoints: readonly Endpoint[];
  readonly addresses: AddressRules | undefined;
  /** Further host names that the admin port answers to, normalised as in a URL. */
  readonly hostnames: readonly string[];
  /** Whether a method of FMS's HTTP API may be called. */
  allowsCommand(method: string): boolean;
}

/** Reads the settings from `<Server>` of `Server.xml`, and from the server's `Users.xml`. */
export function readAdminSettings(server: Setting | undefined, users: Setting | undefined): AdminSettings {
  const layers = new Layers(server);
  const hostPort = layers.find("AdminServer/HostPort");
  return {
    endpoints: hostPort === undefined ? [] : parseEndpoints(hostPort, DEFAULT_ADMIN_PORT),
    addresses: readAddressRules(layers, "AdminServer/"),
    hostnames: layers.list("AdminServer/HostNames").flatMap((setting) =>
      setting.items().map((item) => {
        const name = item.startsWith("*") ? undefined : domainOf(item.replace(/:\d+$/, ""));
        if (name === undefined) throw setting.error("should list host names, such as admin.example.com");
        return name;
      })
    ),
    allowsCommand: readCommands(new Layers(users)),
  };
}

function readCommands(layers: Layers): (method: string) => boolean {
  const at = (name: string) => `AdminServer/HTTPCommands/${name}`;
  const list = (name: string) =>
    layers.list(at(name)).flatMap((setting) => setting.items()).map((item) => item.toLowerCase());
  const isEnabled = layers.find(at("Enable"))?.boolean() ?? true;
  const [allowed, denied] = [list("Allow"), list("Deny")];
  const order = layers.find(at("Order"));
  const given = order?.oneOf(["Allow,Deny", "Deny,Allow"], order.items().join());
  // Someone who allows "all" and denies one method wants it denied, although FMS's default order would allow it.
  const allowsOverDeny = given === undefined ? denied.includes("all") : given === "Deny,Allow";
  if (allowed.length === 0) allowed.push("ping");
  return (method) => {
    const has = (methods: readonly string[]) => methods.includes("all") || methods.includes(method.toLowerCase());
    if (!isEnabled) return false;
    return allowsOverDeny ? has(allowed) || (denied.length > 0 && !has(denied)) : has(allowed) && !has(denied);
  };
}
