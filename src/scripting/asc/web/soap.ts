import { type AmfObject, AmfXml, Budget, setMember } from "../../../base/amf/values.ts";
import { escapeXml } from "../xml/tokens.ts";
import { attributeOf, elementsOf, localName, parseTree, textOf, type XmlElement } from "../xml/tree.ts";
import { ANY_TYPE, ENCODING, type Field, itemOf, type Operation, SCHEMA, type SoapType } from "./wsdl.ts";

export interface SoapFault {
  readonly faultcode: string;
  readonly faultstring: string;
  readonly faultactor?: string;
  readonly detail?: string;
}

const NAMESPACES = {
  soap: "http://schemas.xmlsoap.org/soap/envelope/",
  soapenc: ENCODING,
  xsd: SCHEMA,
  xsi: `${SCHEMA}-instance`,
};
const NUMBERS = /^(double|float|decimal|(unsigned)?(byte|short|int|long)|.*integer)$/i;
const XML_NAME = /^[\p{L}_][\p{L}\d_.-]*$/u;

/** The envelope of a call. `args` are AMF's kinds of values, in the order of the operation's parameters. */
export function writeRequest(operation: Operation, args: readonly unknown[]): string {
  const { name, namespace, input, isRpc, isEncoded } = operation;
  const writer = new Writer(isEncoded);
  const wrapped = parametersOf(operation, input);
  const parts = wrapped === undefined
    ? input.map((part, at) => writer.field(part, args[at])).join("")
    : writer.field(input[0], Object.fromEntries(wrapped.map(({ name }, at) => [name, args[at]])));
  const declarations = Object.entries(NAMESPACES).map(([prefix, uri]) => ` xmlns:${prefix}="${uri}"`).join("");
  return `<?xml version="1.0" encoding="utf-8"?><soap:Envelope${declarations}${
    isEncoded ? ` soap:encodingStyle="${ENCODING}"` : ""
  }><soap:Body>${isRpc ? tag(name, namespace, "", parts) : parts}</soap:Body></soap:Envelope>`;
}

/** Throws if the text is not an envelope. */
export function readResponse(operation: Operation, text: string): { result: unknown } | { fault: SoapFault } {
  const { root, status } = parseTree(text, false);
  const [body] = elementsOf(elementsOf(root, "Envelope")[0], "Body");
  if (status !== 0 || body === undefined) throw new Error("The answer is not a SOAP envelope");
  const [fault] = elementsOf(body, "Fault");
  if (fault !== undefined) {
    const [faultcode, faultstring, faultactor, detail] = ["faultcode", "faultstring", "faultactor", "detail"]
      .map((name) => textOf(elementsOf(fault, name)[0]).trim());
    return { fault: { faultcode, faultstring, faultactor, detail } };
  }
  const wrapped = parametersOf(operation, operation.output);
  const fields = wrapped ?? operation.output;
  const holder = operation.isRpc || wrapped ? elementsOf(body)[0] : body;
  const reader = new Reader(body);
  if (fields.length > 1) return { result: reader.struct(holder, fields) };
  // Results are read by position, because servers choose their names freely.
  const values = elementsOf(holder).map((element) => reader.value(element, fields[0]?.type() ?? ANY_TYPE));
  return { result: fields[0]?.isRepeated ? values : values[0] };
}

/** Most document-style services wrap their parameters in one element, and a script passes them one by one. */
function parametersOf({ isRpc }: Operation, parts: readonly Field[]): readonly Field[] | undefined {
  const type = !isRpc && parts.length === 1 ? parts[0].type() : undefined;
  return type?.kind === "struct" ? type.fields : undefined;
}

function tag(name: string, namespace: string, attributes: string, content: string): string {
  if (!XML_NAME.test(name)) throw new Error(`${JSON.stringify(name)} cannot be the name of an element`);
  if (namespace === "") return `<${name}${attributes}>${content}</${name}>`;
  return `<n:${name} xmlns:n="${escapeXml(namespace)}"${attributes}>${content}</n:${name}>`;
}

class Writer {
  readonly #isEncoded: boolean;
  readonly #budget = new Budget();

  constructor(isEncoded: boolean) {
    this.#isEncoded = isEncoded;
  }

  field(field: Field, value: unknown): string {
    if (value === undefined && !this.#isEncoded) return "";
    const values = field.isRepeated && Array.isArray(value) ? value : [value];
    return values.map((item) => this.#element(field, item)).join("");
  }

  #element({ name, namespace, type: declared }: Field, value: unknown): string {
    if (value === null || value === undefined) return tag(name, namespace, ' xsi:nil="true"', "");
    this.#budget.enter();
    const isOpen = declared().name === ANY_TYPE.name;
    const type = isOpen ? typeOfValue(value) : declared();
    let attributes = (this.#isEncoded || isOpen) && type.name !== "" ? reference("xsi:type", "t", type) : "";
    let content: string;
    if (value instanceof AmfXml) content = value.text.replace(/^\s*<\?xml[^>]*>/, "");
    else if (type.kind === "simple") content = escapeXml(simpleText(value, type.base));
    else if (type.kind === "array") {
      const items = [value].flat();
      attributes += reference("soapenc:arrayType", "i", type.item.type(), `[${items.length}]`);
      content = items.map((item) => this.#element(type.item, item)).join("");
    } else {
      const members = (field: Field) => isList(type) && Array.isArray(value) ? value : (value as AmfObject)[field.name];
      content = type.fields.map((field) => this.field(field, members(field))).join("");
    }
    this.#budget.leave();
    return tag(name, namespace, attributes, content);
  }
}

function reference(attribute: string, prefix: string, { name, namespace }: SoapType, suffix = ""): string {
  return ` xmlns:${prefix}="${escapeXml(namespace)}" ${attribute}="${prefix}:${escapeXml(name)}${suffix}"`;
}

/** A type such as `ArrayOfString`, which scripts see as an array. */
function isList(type: SoapType): boolean {
  return type.kind === "struct" && type.fields.length === 1 && type.fields[0].isRepeated;
}

function simpleText(value: unknown, base: string): string {
  if (value instanceof Date) return base === "date" ? value.toISOString().slice(0, 10) : value.toISOString();
  return value instanceof Uint8Array
    ? value.toBase64()
    : String(value).replace(/^(-?)Infinity$/, (all, sign) => typeof value === "number" ? `${sign}INF` : all);
}

function typeOfValue(value: unknown): SoapType {
  if (Array.isArray(value)) return { kind: "array", name: "Array", namespace: ENCODING, item: itemOf(() => ANY_TYPE) };
  if (typeof value === "object" && !(value instanceof Date)) {
    const fields = Object.keys(value!).map((name) => itemOf(() => ANY_TYPE, name));
    return { kind: "struct", name: "", namespace: "", fields };
  }
  const name = value instanceof Date ? "dateTime" : typeof value === "number" ? "double" : typeof value;
  return { kind: "simple", name, namespace: SCHEMA, base: name };
}

class Reader {
  /** SOAP's encoding may put a value anywhere in the body, and refer to it. */
  readonly #byId: ReadonlyMap<string, XmlElement>;
  readonly #budget = new Budget();

  constructor(body: XmlElement) {
    this.#byId = new Map(elementsOf(body).map((element) => [`#${element.attributes.get("id")}`, element]));
  }

  value(referring: XmlElement, declared: SoapType): unknown {
    const element = this.#byId.get(referring.attributes.get("href") ?? "") ?? referring;
    if (/^(true|1)$/.test(attributeOf(element, "nil") ?? "")) return null;
    this.#budget.enter();
    const children = elementsOf(element);
    const stated = localName(attributeOf(element, "type") ?? "");
    let value: unknown;
    if (declared.kind === "array" || attributeOf(element, "arrayType") !== undefined) {
      value = children.map((child) => this.value(child, declared.kind === "array" ? declared.item.type() : ANY_TYPE));
    } else if (declared.kind === "struct") {
      const members = this.struct(element, declared.fields);
      value = isList(declared) ? members[declared.fields[0].name] : members;
    } else if (children.length > 0) value = this.struct(element, []);
    else value = simpleValue(textOf(element), declared.base === ANY_TYPE.name ? stated : declared.base);
    this.#budget.leave();
    return value;
  }

  struct(parent: XmlElement | undefined, fields: readonly Field[]): AmfObject {
    const members: AmfObject = {};
    for (const { name, isRepeated } of fields) if (isRepeated) setMember(members, name, []);
    for (const [name, elements] of Map.groupBy(elementsOf(parent), ({ name }) => localName(name))) {
      const field = fields.find((field) => field.name === name);
      const values = elements.map((element) => this.value(element, field?.type() ?? ANY_TYPE));
      setMember(members, name, field?.isRepeated || values.length > 1 ? values : values[0]);
    }
    return members;
  }
}

function simpleValue(text: string, base: string): unknown {
  if (NUMBERS.test(base)) return Number(text.replace("INF", "Infinity"));
  if (base === "boolean") return /^\s*(true|1)\s*$/.test(text);
  return base === "dateTime" || base === "date" ? new Date(text.trim()) : text;
}
