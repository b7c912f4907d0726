import { tokenAt, XmlStatus } from "./tokens.ts";

export interface XmlElement {
  readonly name: string;
  readonly attributes: ReadonlyMap<string, string>;
  readonly children: (XmlElement | string)[];
  readonly parent: XmlElement | undefined;
}

export interface XmlTree {
  /** A nameless element that holds what was read before the first error. */
  readonly root: XmlElement;
  readonly status: number;
  readonly declaration: string | undefined;
  readonly docType: string | undefined;
}

export const MAX_XML_DEPTH = 256;
export const MAX_XML_NODES = 100_000;

/** Never throws: errors are reported in `status`. */
export function parseTree(text: string, dropsWhiteSpace: boolean): XmlTree {
  const root: XmlElement = { name: "", attributes: new Map(), children: [], parent: undefined };
  let declaration: string | undefined;
  let docType: string | undefined;
  const finish = (status: number) => ({ root, status, declaration, docType });
  let open = root;
  let depth = 0;
  for (let at = 0, nodes = 0; at < text.length;) {
    const token = tokenAt(text, at);
    if (token.kind === "mistake") return finish(token.status);
    at = token.end;
    if (token.kind === "declaration") declaration = (declaration ?? "") + token.text;
    else if (token.kind === "doctype") docType = token.text;
    else if (token.kind === "close") {
      if (open.name !== token.name) return finish(open === root ? XmlStatus.noStartTag : XmlStatus.noEndTag);
      open = open.parent!;
      depth--;
    } else if (
      token.kind === "comment" || (token.kind === "text" && dropsWhiteSpace && /^[ \t\r\n]*$/.test(token.text))
    ) {
      continue;
    } else if (++nodes > MAX_XML_NODES || depth > MAX_XML_DEPTH) return finish(XmlStatus.tooLarge);
    else if ("attributes" in token) {
      const element: XmlElement = { name: token.name, attributes: token.attributes, children: [], parent: open };
      open.children.push(element);
      if (token.kind === "open") [open, depth] = [element, depth + 1];
    } else open.children.push(token.text);
  }
  return finish(open === root ? XmlStatus.ok : XmlStatus.noEndTag);
}

/** A name without its prefix. */
export function localName(name: string): string {
  return name.slice(name.indexOf(":") + 1);
}

/** The child elements, or those of a local name. */
export function elementsOf(parent: XmlElement | undefined, name?: string): XmlElement[] {
  return (parent?.children ?? []).filter((child): child is XmlElement =>
    typeof child !== "string" && (name === undefined || localName(child.name) === name)
  );
}

/** The value of the attribute with this local name. */
export function attributeOf(element: XmlElement | undefined, name: string): string | undefined {
  return element?.attributes.get(name) ??
    element?.attributes.entries().find(([key]) => !key.startsWith("xmlns") && localName(key) === name)?.[1];
}

export function textOf(element: XmlElement | undefined): string {
  return (element?.children ?? []).map((child) => typeof child === "string" ? child : textOf(child)).join("");
}

/** The namespace of a prefixed name, as it is declared at an element. */
export function namespaceOf(name: string, element: XmlElement | undefined): string | undefined {
  const key = name.includes(":") ? `xmlns:${name.split(":", 1)[0]}` : "xmlns";
  while (element !== undefined && !element.attributes.has(key)) element = element.parent;
  return element?.attributes.get(key);
}
