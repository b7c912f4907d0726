import { parseXml, XmlElement, XmlError } from "@rgrove/parse-xml";
import { resolve, sep } from "node:path";
import { ConfigError, readTextFile } from "./text_file.ts";
import type { Variables } from "./variables.ts";

interface Origin {
  readonly path: string;
  readonly text: string;
  readonly variables: Variables;
}

/** Resolves to nothing where there is no such file. */
export async function readXmlFile(path: string, rootName: string, variables: Variables): Promise<Setting | undefined> {
  const text = await readTextFile(path);
  return text === undefined ? undefined : parseSettings({ path, text, variables }, rootName);
}

export function parseSettings(origin: Origin, rootName: string): Setting {
  // XML allows nothing before its declaration, not even the blank line that editors leave there.
  const text = origin.text.replace(/^(\s+)(<\?xml[^>]*>)/, "$2$1");
  let element: XmlElement;
  try {
    element = parseXml(text, { includeOffsets: true }).root!;
  } catch (error) {
    if (error instanceof RangeError) throw new ConfigError(`${origin.path}: elements are nested too deeply.`);
    if (!(error instanceof XmlError)) throw error;
    // The rest of the parser's message quotes the file, which may hold secrets.
    throw new ConfigError(`${origin.path}, line ${error.line}: ${error.message.replace(/ \(line \d+.*/s, "")}.`);
  }
  const root = new Setting(element, { ...origin, text });
  if (root.name.toLowerCase() !== rootName.toLowerCase()) throw root.error(`should be <${rootName}>`);
  return root;
}

/** An element of a configuration file. Names match in any letter case, and an empty element means the default. */
export class Setting {
  readonly #element: XmlElement;
  readonly #origin: Origin;

  constructor(element: XmlElement, origin: Origin) {
    this.#element = element;
    this.#origin = origin;
  }

  get name(): string {
    return this.#element.name;
  }

  get children(): Setting[] {
    return this.#element.children.filter((node) => node instanceof XmlElement).map((node) =>
      new Setting(node, this.#origin)
    );
  }

  /** Every element at a path such as `StreamManager/Live`. */
  all(path: string): Setting[] {
    return path.toLowerCase().split("/").reduce<Setting[]>(
      (parents, name) =>
        parents.flatMap((parent) => parent.children.filter((child) => child.name.toLowerCase() === name)),
      [this],
    );
  }

  /** The last element at `path` that has a value. */
  find(path: string): Setting | undefined {
    return this.all(path).findLast((setting) => setting.text() !== "");
  }

  text(): string {
    return this.#substitute(this.#element.text);
  }

  attribute(name: string): string | undefined {
    const entry = Object.entries(this.#element.attributes).find(([key]) => key.toLowerCase() === name.toLowerCase());
    return entry && this.#substitute(entry[1]);
  }

  boolean(text: string = this.text()): boolean {
    if (/^(true|yes|on|1)$/i.test(text)) return true;
    if (/^(false|no|off|0)$/i.test(text)) return false;
    throw this.error("should be true or false");
  }

  /** Real files spell the attribute both ways. */
  enabled(): boolean | undefined {
    const text = this.attribute("enabled") || this.attribute("enable");
    return text ? this.boolean(text) : undefined;
  }

  number(unit: string, least: number, most: number): number {
    const value = /^[+-]?\d+(\.\d+)?$/.test(this.text()) ? Number(this.text()) : NaN;
    if (!(value >= least && value <= most)) throw this.error(`should be a number of ${unit} from ${least} to ${most}`);
    return value;
  }

  /** A relative folder is taken from `root`. */
  folder(root: string, text: string = this.text()): string {
    if (sep === "/" && /^([a-z]:[\\/]|\\\\)/i.test(text)) {
      throw this.error(
        `names the Windows folder ${text}; change it, or its variable in fms.ini, to a folder of this machine`,
      );
    }
    return resolve(root, text.replaceAll("\\", "/"));
  }

  error(problem: string): ConfigError {
    const line = this.#origin.text.slice(0, this.#element.start).split("\n").length;
    return new ConfigError(`${this.#origin.path}, line ${line}: <${this.name}> ${problem}.`);
  }

  #substitute(text: string): string {
    return text.replace(/\$\{([^}]*)\}/g, (_, name: string) => {
      const value = this.#origin.variables.get(name.trim().toUpperCase());
      if (value === undefined) throw this.error(`uses \${${name}}; define it in conf/fms.ini`);
      return value;
    }).trim();
  }
}
