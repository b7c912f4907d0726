import type { Layers } from "../layers.ts";
import { ConfigError } from "../text_file.ts";
import type { Setting } from "../xml.ts";

/** Another RTMP server. */
export interface ServerAddress {
  readonly isSecure: boolean;
  /** In lower case, and IPv6 in brackets. */
  readonly hostname: string;
  readonly port: number;
}

/** Which origin serves the clients that ask for a host and port. An `undefined` host or port matches any. */
export interface RouteEntry {
  readonly hostname: string | undefined;
  readonly port: number | undefined;
  /** `undefined` means that these clients are refused. */
  readonly origin: ServerAddress | undefined;
}

/** The settings that make a virtual host an edge. It can reach only the origins that are listed here. */
export interface EdgeSettings {
  readonly routes: readonly RouteEntry[];
  /** How long an origin's handshake may take before the next origin is tried. */
  readonly timeoutMs: number;
}

const DEFAULT_TIMEOUT_MS = 5000;
const HOST = String.raw`\[[0-9a-f:.]+\]|[a-z0-9_.-]+`;
const SERVER_URL = new RegExp(String.raw`^(?:(rtmps?)://)?(${HOST})(?::(\d{1,5}))?/?$`);
const ROUTE_SIDE = new RegExp(String.raw`^(\*|${HOST})(?::(\*|\d{1,5}))?$`);

export function usualPort(isSecure: boolean): number {
  return isSecure ? 443 : 1935;
}

export function urlOf({ isSecure, hostname, port }: ServerAddress): string {
  return `${isSecure ? "rtmps" : "rtmp"}://${hostname}:${port}`;
}

/** Parses `[rtmp[s]://]host[:port]`. Returns `undefined` for any other text. */
export function parseServerAddress(text: string): ServerAddress | undefined {
  const [, scheme, hostname, portText] = SERVER_URL.exec(text.toLowerCase()) ?? [];
  const isSecure = scheme === "rtmps";
  const port = portText === undefined ? usualPort(isSecure) : Number(portText);
  return hostname === undefined || port < 1 || port > 0xffff ? undefined : { isSecure, hostname, port };
}

/** The settings for `--origin`: all clients go to these origins, which are tried in order. */
export function edgeOfOrigins(urls: readonly string[]): EdgeSettings {
  const routes = urls.map((url) => {
    const origin = parseServerAddress(url);
    if (origin !== undefined) return { hostname: undefined, port: undefined, origin };
    throw new ConfigError("--origin takes a server and no path, such as rtmp://origin.example.com:1935.");
  });
  return { routes, timeoutMs: DEFAULT_TIMEOUT_MS };
}

/** `given` comes from the command line, and overrides the file. */
export function readEdgeSettings(layers: Layers, given: EdgeSettings | undefined): EdgeSettings | undefined {
  const mode = layers.find("Proxy/Mode");
  const isRemote = mode?.oneOf(["local", "remote"]) === "remote";
  if (!isRemote && given === undefined) return undefined;
  const timeoutSeconds = layers.find("Proxy/RequestTimeout")?.number("seconds", -1, 3600) ?? 0;
  const timeoutMs = timeoutSeconds > 0 ? 1000 * timeoutSeconds : DEFAULT_TIMEOUT_MS;
  const routes = given?.routes ?? layers.list("Proxy/RouteTable/RouteEntry").map(parseRoute);
  if (routes.some(({ origin }) => origin !== undefined)) return { routes, timeoutMs };
  throw mode!.error(
    "asks for an edge, which reaches only the origins that it is given: add a <RouteEntry>, or --origin",
  );
}

/** FMS's `host:port;host:port`, where `*` matches anything on the left, and repeats the left on the right. */
function parseRoute(setting: Setting): RouteEntry {
  const sides = setting.text().toLowerCase().split(";").map((side) => side.trim());
  const [left, right] = sides.map((side) => ROUTE_SIDE.exec(side)?.slice(1));
  if (sides.length !== 2 || left === undefined || right === undefined) {
    throw setting.error("should be two addresses, such as *:*;origin.example.com:1935");
  }
  const [hostname, port] = left.map((part) => part === "*" ? undefined : part);
  const asked = { hostname, port: port === undefined ? undefined : Number(port) };
  if (sides[1] === "null") return { ...asked, origin: undefined };
  const isSecure = setting.oneOf(["rtmp", "rtmps"], setting.attribute("protocol") || "rtmp") === "rtmps";
  const toHost = right[0] === "*" ? hostname : right[0];
  const toPort = right[1] === "*" ? port : right[1] ?? usualPort(isSecure);
  if (toHost === undefined || toPort === undefined) {
    throw setting.error("would let clients choose where the server connects to: name the origin's host and port");
  }
  const origin = parseServerAddress(`${toHost}:${toPort}`);
  if (origin === undefined) throw setting.error("should have a port from 1 to 65535");
  return { ...asked, origin: { ...origin, isSecure } };
}
