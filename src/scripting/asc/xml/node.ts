import type { ScriptObject } from "../runtime/realm.ts";
import { escapeXml } from "./tokens.ts";

export const ELEMENT = 1;
export const TEXT = 3;

/** A node of Flash's DOM. A document is an element with no name. */
export class XmlNode {
  name: string | null = null;
  value: string | null = null;
  parent: XmlNode | undefined;
  first: XmlNode | undefined;
  last: XmlNode | undefined;
  previous: XmlNode | undefined;
  next: XmlNode | undefined;
  /** Caches the script's `childNodes`, since a loop reads that at every step. */
  list: unknown[] | undefined;

  constructor(readonly self: ScriptObject, readonly type: number, public attributes: ScriptObject) {}

  *children(): Generator<XmlNode> {
    for (let child = this.first; child !== undefined; child = child.next) yield child;
  }

  /** This node, its parent, and so on. */
  *lineage(): Generator<XmlNode> {
    yield this;
    for (let node = this.parent; node !== undefined; node = node.parent) yield node;
  }

  /** Moves a node here, to the end or before one of the children. */
  insert(child: XmlNode, before?: XmlNode): void {
    if (child === before) return;
    if (this.lineage().some((node) => node === child)) throw new Error("A node cannot be put inside itself");
    child.remove();
    child.parent = this;
    this.#link(before === undefined ? this.last : before.previous, child);
    this.#link(child, before);
  }

  remove(): void {
    if (this.parent !== undefined) this.parent.#link(this.previous, this.next);
    this.parent = this.previous = this.next = undefined;
  }

  toString(): string {
    if (this.type === TEXT) return escapeXml(this.value ?? "");
    const content = [...this.children()].join("");
    if (this.name === null) return content;
    const attributes = Object.entries(this.attributes).map(([key, value]) => ` ${key}="${escapeXml(String(value))}"`);
    return `<${this.name}${attributes.join("")}${this.first === undefined ? " />" : `>${content}</${this.name}>`}`;
  }

  #link(before: XmlNode | undefined, after: XmlNode | undefined): void {
    if (before === undefined) this.first = after;
    else before.next = after;
    if (after === undefined) this.last = before;
    else after.previous = before;
    this.list = undefined;
  }
}
