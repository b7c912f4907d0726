/** Reads an SRT stream id, in the forms that other servers have taught encoders and their users. */

import { percentDecoded } from "../../base/text.ts";

export interface StreamId {
  /** `undefined` for a mode that is neither. */
  readonly mode: "publish" | "play" | undefined;
  /** `application/[instance/]name`, or `undefined` if the id names no stream. */
  readonly path: string | undefined;
  readonly query: string;
  /** Chooses the virtual host. */
  readonly host: string | undefined;
}

const MODES: ReadonlyMap<string, StreamId["mode"]> = new Map([
  ["publish", "publish"],
  ["push", "publish"],
  ["request", "play"],
  ["read", "play"],
  ["play", "play"],
]);
/** The keys of the standard form that gates should see. The others, such as an encoder's own name, are ignored. */
const QUERY_KEYS: ReadonlySet<string> = new Set(["key", "token", "expires", "signature", "rendition"]);

export function parseStreamId(given: string): StreamId {
  let text = given.trim().replace(/^"(.*)"$/s, "$1");
  // Some programs pass the id on as it stood in their URL, with its `#`, `:` and `/` still escaped.
  if (/^[^/#]*%(23|2f|3a)[^/]*$/i.test(text) || /^%23/.test(text)) text = percentDecoded(text);
  // An unescaped `#` is often lost on the way, being taken for the start of a URL's fragment.
  const standard = /^#?!::(.*)/s.exec(text)?.[1];
  if (standard !== undefined) return parseStandard(standard);
  // MediaMTX's form, `read:path[:user:password][:query]`, and the form of SRT Live Server, `play/path`.
  const [, verb = "publish", separator, rest = text] =
    /^(publish|read|play|request)(:|\/(?=[^/?]+\/))(.*)/is.exec(text) ?? [];
  const [, target = rest, fields = ""] = separator === ":" && /^([^?]*?)(?<!\b(?:flv|mp[34])):(.*)/is.exec(rest) || [];
  const more = fields.split(":").filter((field) => field.includes("="));
  return { mode: MODES.get(verb.toLowerCase()), ...parseTarget(target, more) };
}

/** `#!::r=path,m=publish`, from Haivision's guidelines. Without `m` it asks to play. */
function parseStandard(list: string): StreamId {
  const pairs = list.split(",").map((pair) => /^\s*([^=]*?)\s*(?:=(.*))?$/s.exec(pair)!.slice(1));
  const value = (key: string) => pairs.findLast(([name]) => name.toLowerCase() === key)?.[1]?.trim();
  const more = pairs.filter(([name]) => QUERY_KEYS.has(name)).map(([name, text = ""]) => `${name}=${text}`);
  const [resource, host] = [value("r"), value("h")];
  // SRS once had the path in `h`.
  const target = parseTarget(resource ?? (host?.includes("/") ? host : ""), more);
  // An id that names no stream is a device's own, such as Blackmagic's, and devices publish.
  const mode = value("m")?.toLowerCase() ?? (target.path === undefined ? "publish" : "request");
  return { mode: MODES.get(mode), ...target, host: host?.includes("/") ? target.host : host ?? target.host };
}

/** A path with its query. It may be a whole URL, as OvenMediaEngine wants it. */
function parseTarget(text: string, moreQuery: readonly string[]): Omit<StreamId, "mode"> {
  const [, host, path, query] = /^(?:[a-z]+:\/\/([^/?]*))?([^?]*)(?:\?(.*))?$/is.exec(text)!;
  const elements = path.split("/").filter(Boolean);
  return {
    path: elements.length < 2 ? undefined : elements.join("/"),
    query: [query, ...moreQuery].filter(Boolean).join("&"),
    host,
  };
}
