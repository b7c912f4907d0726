import { percentDecoded } from "../../base/text.ts";
import type { Credentials } from "./wire/login.ts";

export interface RtspUrl {
  readonly origin: string;
  readonly hostname: string;
  readonly port: number;
  readonly isSecure: boolean;
  /** What requests name: the URL without its user and password. */
  readonly target: string;
  readonly credentials: Credentials | undefined;
  readonly prefersUdp: boolean;
}

const DEFAULT_PORTS = { rtsp: 554, rtsps: 322 };

/** A password may hold `@`, `#` and `?` unescaped. Throws a `TypeError` that quotes nothing of the URL. */
export function parseRtspUrl(text: string): RtspUrl {
  const [, scheme = "", user, password = "", host = "", rest = "", udp] =
    /^(rtsps?):\/\/(?:([^:/]*)(?::([^/]*))?@)?([^/?#@]+)([/?][^#\s]*)?(#udp)?$/i.exec(text.trim()) ?? [];
  const url = URL.parse(`rtsp://${host}`);
  const isSecure = scheme.toLowerCase() === "rtsps";
  if (!url?.hostname) throw new TypeError("An RTSP URL should look like rtsp://[user:password@]host[:port]/path");
  if (isSecure && udp) throw new TypeError("With rtsps the media stays inside TLS, so leave #udp out");
  const origin = `${scheme}://${url.host}`.toLowerCase();
  return {
    origin,
    hostname: url.hostname.toLowerCase().replace(/^\[(.*)\]$/, "$1"),
    port: Number(url.port || DEFAULT_PORTS[isSecure ? "rtsps" : "rtsp"]),
    isSecure,
    target: origin + rest,
    credentials: user === undefined ? undefined : { user: percentDecoded(user), password: percentDecoded(password) },
    prefersUdp: udp !== undefined,
  };
}
