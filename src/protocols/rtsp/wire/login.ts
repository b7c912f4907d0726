/** Answers a camera's demand for a password: Digest (RFC 7616) where it is offered, and else Basic. */

import { createHash } from "node:crypto";
import { encodeUtf8 } from "../../../base/bytes.ts";

export interface Credentials {
  readonly user: string;
  readonly password: string;
}

/** Gives the `Authorization` header for one request. */
export type Login = (method: string, url: string) => string;

const HASHES: Readonly<Record<string, string>> = { "MD5": "md5", "SHA-256": "sha256" };

/** `challenges` holds the `WWW-Authenticate` headers, one on each line. Gives `undefined` if none can be answered. */
export function loginFor(challenges: string, { user, password }: Credentials, clientNonce: string): Login | undefined {
  const digests = challenges.split(/\n|,\s*(?=Digest\s|Basic\s)/i).filter((one) => /^\s*Digest\s/i.test(one)).map(
    fieldsOf,
  );
  // Some cameras offer SHA-256 without being able to check it, so MD5 goes first.
  const algorithmOf = (fields: ReadonlyMap<string, string>) => fields.get("algorithm")?.toUpperCase() ?? "MD5";
  const fields = Object.keys(HASHES).map((name) => digests.find((one) => algorithmOf(one) === name)).find(Boolean);
  if (fields === undefined) {
    return /\bBasic\b/i.test(challenges) ? () => `Basic ${encodeUtf8(`${user}:${password}`).toBase64()}` : undefined;
  }
  const hash = (...parts: string[]) => createHash(HASHES[algorithmOf(fields)]).update(parts.join(":")).digest("hex");
  const [realm = "", nonce = "", opaque, algorithm, qop = ""] = ["realm", "nonce", "opaque", "algorithm", "qop"].map((
    name,
  ) => fields.get(name));
  const isCounted = /(^|,)\s*auth\s*(,|$)/i.test(qop);
  let count = 0;
  return (method, url) => {
    const number = (++count).toString(16).padStart(8, "0");
    const response = hash(
      hash(user, realm, password),
      nonce,
      ...isCounted ? [number, clientNonce, "auth"] : [],
      hash(method, url),
    );
    const quoted = Object.entries({
      username: user,
      realm,
      nonce,
      uri: url,
      response,
      opaque,
      cnonce: isCounted ? clientNonce : undefined,
    })
      .flatMap(([name, value]) => value === undefined ? [] : `${name}="${value.replace(/["\\]/g, "\\$&")}"`);
    return `Digest ${
      [...quoted, ...algorithm ? [`algorithm=${algorithm}`] : [], ...isCounted ? ["qop=auth", `nc=${number}`] : []]
        .join(", ")
    }`;
  };
}

function fieldsOf(challenge: string): Map<string, string> {
  const matches = challenge.matchAll(/\b(\w{1,20})\s*=\s*(?:"([^"]*)"|([^\s,]*))/g);
  return new Map(matches.map(([, name, quoted, bare]) => [name.toLowerCase(), quoted ?? bare]));
}
