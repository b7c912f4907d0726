import { attributeOf, elementsOf, localName, namespaceOf, parseTree, type XmlElement } from "../xml/tree.ts";

/** An element of a message, as a schema or a WSDL part describes it. */
export interface Field {
  readonly name: string;
  /** Empty where the element is unqualified. */
  readonly namespace: string;
  readonly isRepeated: boolean;
  /** Worked out when it is needed, since a type may contain itself. */
  type(): SoapType;
}

export type SoapType =
  & { readonly name: string; readonly namespace: string }
  & (
    /** `base` is one of XML Schema's own types, such as `int`. */
    | { readonly kind: "simple"; readonly base: string }
    | { readonly kind: "struct"; readonly fields: readonly Field[] }
    /** An array of SOAP's encoding. */
    | { readonly kind: "array"; readonly item: Field }
  );

export interface Operation {
  readonly name: string;
  readonly url: string;
  readonly action: string;
  readonly isRpc: boolean;
  readonly isEncoded: boolean;
  /** The namespace of the element around an RPC's parts. */
  readonly namespace: string;
  readonly input: readonly Field[];
  readonly output: readonly Field[];
}

export const SCHEMA = "http://www.w3.org/2001/XMLSchema";
export const ENCODING = "http://schemas.xmlsoap.org/soap/encoding/";
const SOAP_BINDING = "http://schemas.xmlsoap.org/wsdl/soap/";
/** Limits a chain of derived types, because a schema could make it circular. */
const MAX_DERIVATIONS = 32;

export const ANY_TYPE: SoapType = { kind: "simple", name: "anyType", namespace: SCHEMA, base: "anyType" };

/** The operations of the first SOAP 1.1 port of a WSDL 1.1 document. Throws an `Error` that names what is lacking. */
export function readWsdl(text: string): Map<string, Operation> {
  const { root, status } = parseTree(text, true);
  const [definitions] = elementsOf(root, "definitions");
  if (status !== 0 || definitions === undefined) throw new Error("It is not a WSDL 1.1 document");
  const schemas = elementsOf(definitions, "types").flatMap((types) => elementsOf(types, "schema"));
  if (elementsOf(definitions, "import").length > 0) {
    throw new Error("A WSDL that imports another is not supported; use its single-file form");
  }
  const named = (kind: string, reference: string | undefined, parent = definitions) =>
    elementsOf(parent, kind).find((element) => attributeOf(element, "name") === localName(reference ?? ""));
  const soap = (parent: XmlElement | undefined, name: string) =>
    elementsOf(parent, name).find((element) => namespaceOf(element.name, element) === SOAP_BINDING);
  const port = elementsOf(definitions, "service").flatMap((service) => elementsOf(service, "port"))
    .find((port) => soap(port, "address"));
  const binding = named("binding", attributeOf(port, "binding"));
  const portType = named("portType", attributeOf(binding, "type"));
  if (portType === undefined) throw new Error("It has no SOAP 1.1 port, and no other kind is supported");
  const types = new Schemas(schemas);
  const operations = new Map<string, Operation>();
  for (const bound of elementsOf(binding, "operation")) {
    const name = attributeOf(bound, "name") ?? "";
    const parts = (direction: string) => {
      const [use] = elementsOf(named("operation", name, portType), direction);
      return elementsOf(named("message", attributeOf(use, "message")), "part").map((part) => types.field(part));
    };
    const body = soap(elementsOf(bound, "input")[0], "body");
    operations.set(name, {
      name,
      url: attributeOf(soap(port, "address"), "location") ?? "",
      action: attributeOf(soap(bound, "operation"), "soapAction") ?? "",
      isRpc:
        (attributeOf(soap(bound, "operation"), "style") ?? attributeOf(soap(binding, "binding"), "style")) === "rpc",
      isEncoded: attributeOf(body, "use") === "encoded",
      namespace: attributeOf(body, "namespace") ?? attributeOf(definitions, "targetNamespace") ?? "",
      input: parts("input"),
      output: parts("output"),
    });
  }
  return operations;
}

class Schemas {
  readonly #schemas: readonly XmlElement[];
  readonly #types = new WeakMap<XmlElement, SoapType>();

  constructor(schemas: readonly XmlElement[]) {
    this.#schemas = schemas;
  }

  /** Makes a field from a message's part, or from a schema's element. */
  field(use: XmlElement): Field {
    const reference = use.attributes.get("element") ?? use.attributes.get("ref");
    const element = reference === undefined ? use : this.#find(["element"], reference, use);
    const schema = schemaOf(element);
    const form = element.attributes.get("form") ?? schema?.attributes.get("elementFormDefault");
    let type: SoapType | undefined;
    return {
      name: element.attributes.get("name") ?? "",
      namespace: element.parent === schema || form === "qualified" ? attributeOf(schema, "targetNamespace") ?? "" : "",
      isRepeated: !["0", "1"].includes(use.attributes.get("maxOccurs") ?? "1"),
      type: () => {
        const inline = elementsOf(element).find(({ name }) => name.endsWith("Type"));
        return type ??= inline ? this.#define(inline, 0) : this.#named(element.attributes.get("type"), element, 0);
      },
    };
  }

  #find(kinds: readonly string[], reference: string, at: XmlElement): XmlElement {
    const matches = this.#schemas.flatMap((schema) => elementsOf(schema)).filter((element) =>
      kinds.includes(localName(element.name)) && element.attributes.get("name") === localName(reference)
    );
    const found = matches.find(({ parent }) => attributeOf(parent, "targetNamespace") === namespaceOf(reference, at));
    if (matches.length > 0) return found ?? matches[0];
    throw new Error(`The WSDL does not define ${reference}; schemas in other files are not supported`);
  }

  #named(reference: string | undefined, at: XmlElement, derivations: number): SoapType {
    if (reference === undefined) return ANY_TYPE;
    const [name, namespace] = [localName(reference), namespaceOf(reference, at) ?? ""];
    if (namespace === ENCODING && name === "Array") {
      return {
        kind: "array",
        name,
        namespace,
        item: itemOf(() => ANY_TYPE),
      };
    }
    if (namespace === ENCODING || namespace.endsWith("/XMLSchema")) {
      return { kind: "simple", name, namespace, base: name };
    }
    return this.#define(this.#find(["complexType", "simpleType"], reference, at), derivations + 1);
  }

  #define(definition: XmlElement, derivations: number): SoapType {
    if (derivations > MAX_DERIVATIONS) throw new Error("The WSDL derives a type from itself");
    let type = this.#types.get(definition);
    if (type === undefined) this.#types.set(definition, type = this.#read(definition, derivations));
    return type;
  }

  #read(definition: XmlElement, derivations: number): SoapType {
    const identity = {
      name: definition.attributes.get("name") ?? "",
      namespace: attributeOf(schemaOf(definition), "targetNamespace") ?? "",
    };
    const content = elementsOf(definition).find(({ name }) => name.endsWith("Content")) ?? definition;
    const derivation = elementsOf(content).find(({ name }) => /(restriction|extension)$/.test(name));
    const base = derivation && this.#named(derivation.attributes.get("base"), derivation, derivations);
    const fields = this.#fieldsIn(derivation ?? definition);
    if (base?.kind === "array") {
      const [declared] = elementsOf(derivation, "attribute");
      const itemType = attributeOf(declared, "arrayType")?.replace(/\[.*/, "");
      return { ...identity, kind: "array", item: fields[0] ?? itemOf(() => this.#named(itemType, declared, 0)) };
    }
    if (localName(definition.name) === "simpleType" || (base?.kind === "simple" && base.base !== "anyType")) {
      return { ...identity, kind: "simple", base: base?.kind === "simple" ? base.base : "string" };
    }
    const isExtension = base?.kind === "struct" && derivation!.name.endsWith("extension");
    return { ...identity, kind: "struct", fields: [...isExtension ? base.fields : [], ...fields] };
  }

  #fieldsIn(parent: XmlElement): Field[] {
    return elementsOf(parent).flatMap((child) => {
      const kind = localName(child.name);
      return kind === "element"
        ? [this.field(child)]
        : /^(sequence|all|choice)$/.test(kind)
        ? this.#fieldsIn(child)
        : [];
    });
  }
}

export function itemOf(type: () => SoapType, name = "item"): Field {
  return { name, namespace: "", isRepeated: false, type };
}

function schemaOf(element: XmlElement | undefined): XmlElement | undefined {
  while (element !== undefined && localName(element.name) !== "schema") element = element.parent;
  return element;
}
