import type { Setting } from "./xml.ts";

/** A port to listen on. */
export interface Endpoint {
  /** `undefined` means every interface. */
  readonly host: string | undefined;
  readonly port: number;
  readonly isSecure: boolean;
  /** The flag or setting that it comes from, to name in error messages. */
  readonly chosenBy: string;
}

/** Reads FMS's `[ip]:port,port`, where a `-` before a port asks for TLS. */
export function parseEndpoints(setting: Setting, usualPort: number): Endpoint[] {
  const text = setting.text().replace(/\s+/g, "");
  const [, host = "", ports = ""] = /^()(-?\d+(?:,-?\d+)*),?$/.exec(text) ??
    /^(\[[0-9a-f:.]+\]|[\w.-]*)(?::(-?\d+(?:,-?\d+)*)?,?)?$/i.exec(text) ?? fail(setting);
  return (ports || String(usualPort)).split(",").map((item) => {
    const port = Math.abs(Number(item));
    if (port > 0xffff) fail(setting);
    return { host: host || undefined, port, isSecure: item.startsWith("-"), chosenBy: setting.source };
  });
}

/** Reads the one plain port of a protocol that is off without it. */
export function parseOwnEndpoint(setting: Setting | undefined, usualPort: number): Endpoint | undefined {
  if (setting === undefined || setting.text() === "") return undefined;
  const [endpoint, another] = parseEndpoints(setting, usualPort);
  if (another !== undefined || endpoint.isSecure) throw setting.error(`should be one port, such as :${usualPort}`);
  return endpoint;
}

function fail(setting: Setting): never {
  throw setting.error("should be an address and ports, such as :1935 or 192.0.2.1:1935,80,-443");
}
