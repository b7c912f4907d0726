import { isIP } from "node:net";
import { domainOf, isInDomains } from "./address_rules.ts";
import { readTextFile } from "./text_file.ts";

/** The hosts whose pages, or SWF files, may connect. */
export type DomainList = readonly string[] | "any";

export const DOMAIN_FILES = { pages: "allowedHTMLdomains.txt", swfs: "allowedSWFdomains.txt" } as const;

export async function readDomainList(path: string | undefined, warn: (message: string) => void): Promise<DomainList> {
  const text = path === undefined ? undefined : await readTextFile(path, warn);
  if (text === undefined) return "any";
  const domains: string[] = [];
  for (const [index, line] of text.split("\n").map((line) => line.replace(/(^|\s)#.*/, "").trim()).entries()) {
    if (line === "*") return "any";
    // People paste whole URLs, so the scheme and the port are dropped.
    const host = line.replace(/^https?:\/\//i, "").replace(/(:\d+)?\/?$/, "");
    const domain = isIP(host.replace(/^\[|\]$/g, "")) === 6 ? URL.parse(`http://${host}`)?.hostname : domainOf(host);
    if (domain !== undefined) domains.push(domain);
    else if (line !== "") warn(`${path}, line ${index + 1}: it is skipped; write one domain, such as example.com.`);
  }
  if (domains.length === 0) warn(`${path} lists no domain, so no page may connect; write * to admit any.`);
  return domains;
}

export function listsUrl(list: DomainList, text: string): boolean {
  if (list === "any") return true;
  const url = URL.parse(text);
  return url !== null && /^https?:$/.test(url.protocol) && isInDomains(url.hostname, list);
}
