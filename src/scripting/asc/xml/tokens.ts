/** The value of `XML.status` after each kind of parse error. */
export const XmlStatus = {
  ok: 0,
  openCdata: -2,
  openDeclaration: -3,
  openDocType: -4,
  openComment: -5,
  malformed: -6,
  tooLarge: -7,
  openAttribute: -8,
  noEndTag: -9,
  noStartTag: -10,
} as const;

export type XmlToken =
  | {
    readonly kind: "text" | "cdata" | "comment" | "declaration" | "doctype";
    readonly text: string;
    readonly end: number;
  }
  | { readonly kind: "close"; readonly name: string; readonly end: number }
  | {
    readonly kind: "open" | "empty";
    readonly name: string;
    readonly attributes: Map<string, string>;
    readonly end: number;
  }
  /** `isCut` means that the text is only incomplete, so more of it could fix the error. */
  | { readonly kind: "mistake"; readonly status: number; readonly isCut: boolean };

const SECTIONS = [
  ["<![CDATA[", "]]>", "cdata", XmlStatus.openCdata],
  ["<!--", "-->", "comment", XmlStatus.openComment],
  ["<?", "?>", "declaration", XmlStatus.openDeclaration],
] as const;
const ENTITIES: Readonly<Record<string, string>> = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'", nbsp: "\u00a0" };
const NAME = /[^\s<>/="']+/y;
const SPACE = /\s*/y;

/**
 * Reads the token at an offset, as Flash does: any number of roots, bare ampersands and undeclared prefixes all pass.
 * That is why this is not a conforming parser. No entity is ever declared, so none can expand or fetch anything.
 */
export function tokenAt(text: string, start: number): XmlToken {
  if (text[start] !== "<") {
    const next = text.indexOf("<", start);
    const end = next < 0 ? text.length : next;
    return { kind: "text", text: unescapeXml(text.slice(start, end)), end };
  }
  for (const [opening, closing, kind, status] of SECTIONS) {
    if (!text.startsWith(opening, start)) continue;
    const close = text.indexOf(closing, start + opening.length);
    if (close < 0) return { kind: "mistake", status, isCut: true };
    const end = close + closing.length;
    return { kind, text: kind === "cdata" ? text.slice(start + opening.length, close) : text.slice(start, end), end };
  }
  return text[start + 1] === "!" ? docTypeAt(text, start) : tagAt(text, start);
}

export function escapeXml(text: string): string {
  return text.replace(
    /[&<>"']/g,
    (character) => `&${Object.keys(ENTITIES).find((name) => ENTITIES[name] === character)};`,
  );
}

function unescapeXml(text: string): string {
  return text.replace(/&(?:#(\d{1,7})|#x([\da-f]{1,6})|([a-z]{2,4}));/gi, (whole, decimal, hex, name) => {
    if (name !== undefined) return Object.hasOwn(ENTITIES, name) ? ENTITIES[name] : whole;
    const code = decimal === undefined ? parseInt(hex, 16) : Number(decimal);
    return code <= 0x10ffff ? String.fromCodePoint(code) : whole;
  });
}

function docTypeAt(text: string, start: number): XmlToken {
  for (let at = start, depth = 0; at < text.length; at++) {
    if (text[at] === "<") depth++;
    else if (text[at] === ">" && --depth === 0) {
      return { kind: "doctype", text: text.slice(start, at + 1), end: at + 1 };
    }
  }
  return { kind: "mistake", status: XmlStatus.openDocType, isCut: true };
}

function tagAt(text: string, start: number): XmlToken {
  const isClose = text[start + 1] === "/";
  let at = start + (isClose ? 2 : 1);
  const take = (pattern: RegExp) => {
    pattern.lastIndex = at;
    const taken = pattern.exec(text)?.[0] ?? "";
    at += taken.length;
    return taken;
  };
  const malformed = (): XmlToken => ({ kind: "mistake", status: XmlStatus.malformed, isCut: at >= text.length });
  const name = take(NAME);
  if (name === "") return malformed();
  const attributes = new Map<string, string>();
  for (;;) {
    take(SPACE);
    if (text[at] === ">") {
      return isClose ? { kind: "close", name, end: at + 1 } : { kind: "open", name, attributes, end: at + 1 };
    }
    if (isClose) return malformed();
    if (text[at] === "/") return text[++at] === ">" ? { kind: "empty", name, attributes, end: at + 1 } : malformed();
    const key = take(NAME);
    take(SPACE);
    if (key === "" || text[at] !== "=") return malformed();
    at++;
    take(SPACE);
    if (text[at] !== '"' && text[at] !== "'") return malformed();
    const close = text.indexOf(text[at], at + 1);
    if (close < 0) return { kind: "mistake", status: XmlStatus.openAttribute, isCut: true };
    attributes.set(key, unescapeXml(text.slice(at + 1, close)));
    at = close + 1;
  }
}
