/** Reads and writes the credentials of HTTP requests: Basic authentication, and the session cookie. */

import { Buffer } from "node:buffer";
import type { Exchange } from "../../net/http/exchange.ts";

export function basicCredentialsOf(exchange: Exchange): [name: string, password: string] | undefined {
  const encoded = /^Basic +(\S+)$/i.exec(exchange.header("authorization") ?? "")?.[1];
  if (encoded === undefined) return undefined;
  const [name, ...rest] = Buffer.from(encoded, "base64").toString().split(":");
  return [name, rest.join(":")];
}

export function sessionTokenOf(exchange: Exchange): string | undefined {
  return new RegExp(`(?:^|[;,] *)${cookieNameOf(exchange)}=([\\w-]+)`).exec(exchange.header("cookie") ?? "")?.[1];
}

/** The cookie has no `Path`, so that it also works when a proxy serves the console under a prefix. */
export function sessionCookie(exchange: Exchange, token: string, lifeSeconds: number): string {
  const isSecure = exchange.socketInfo.protocol === "https" || exchange.header("origin")?.startsWith("https:");
  const attributes = [`Max-Age=${lifeSeconds}`, "HttpOnly", "SameSite=Strict", ...isSecure ? ["Secure"] : []];
  return [`${cookieNameOf(exchange)}=${token}`, ...attributes].join("; ");
}

/** The name includes the port, because cookies ignore ports and one machine may run several servers. */
function cookieNameOf(exchange: Exchange): string {
  return `afterglow${/:(\d+)$/.exec(exchange.header("host") ?? "")?.[1] ?? ""}`;
}
