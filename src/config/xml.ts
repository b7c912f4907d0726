import { parseXml, XmlElement, XmlError } from "@rgrove/parse-xml";
import { resolve, sep } from "node:path";
import { ConfigError, readTextFile } from "./text_file.ts";
import type { Variables } from "./variables.ts";

/** The longest that a timer can wait. */
export const MAX_DELAY_MS = 2 ** 31 - 1;
const VARIABLE = /\$\{([^}]*)\}/g;
const SECRET_ELEMENT = /<\/?[\w.-]{0,40}?(?:pass|secret|key|token)/i;

/** Resolves to `undefined` if there is no such file. */
export async function readXmlFile(
  path: string,
  rootName: string,
  variables: Variables,
  warn: (message: string) => void,
): Promise<Setting | undefined> {
  const text = await readTextFile(path, warn);
  return text === undefined ? undefined : parseSettings(path, text, rootName, variables);
}

export function parseSettings(path: string, source: string, rootName: string, variables: Variables): Setting {
  // XML allows nothing before its declaration, so a leading blank line from an editor is moved behind it.
  const text = source.replace(/^(\s+)(<\?xml[^>]*>)/, "$2$1");
  let element: XmlElement;
  try {
    element = parseXml(text, { includeOffsets: true }).root!;
  } catch (error) {
    if (error instanceof RangeError) throw new ConfigError(`${path}: elements are nested too deeply.`);
    if (!(error instanceof XmlError)) throw error;
    throw new ConfigError(`${path}, line ${error.line}: ${problemOf(error, text)}.`);
  }
  const file = {
    path,
    text,
    variables,
    used: new Set<XmlElement>(),
    asked: new Set<string>(),
    warnings: new Set<string>(),
  };
  const root = new Setting(element, "", file);
  if (root.name.toLowerCase() !== rootName.toLowerCase()) throw root.error(`should be <${rootName}>`);
  return root;
}

/**
 * The parser's message quotes the file, and names the entity or tag that it failed on. Either could reveal a secret.
 */
function problemOf({ message, line }: XmlError, text: string): string {
  return message.startsWith("Named entity") || SECRET_ELEMENT.test(text.split("\n")[line - 1] ?? "")
    ? "This is not well-formed XML; in a value, write & as &amp; and < as &lt;"
    : message.replace(/ \(line \d+.*/s, "");
}

/** A parsed file, with a record of which of its elements have been used so far. */
export interface SettingsFile {
  readonly path: string;
  readonly text: string;
  readonly variables: Variables;
  readonly used: Set<XmlElement>;
  /** The paths that have been looked for, found or not. */
  readonly asked: Set<string>;
  readonly warnings: Set<string>;
}

/** An element of a configuration file. Names match in any letter case, and an empty element means the default. */
export class Setting {
  readonly #element: XmlElement;
  #children: readonly Setting[] | undefined;
  /** An index, because otherwise each lookup by name would scan all the children. */
  #childrenByName: ReadonlyMap<string, Setting[]> | undefined;

  /** `path` is the element's path from the file's root element. */
  constructor(element: XmlElement, readonly path: string, readonly file: SettingsFile) {
    this.#element = element;
  }

  get name(): string {
    return this.#element.name;
  }

  get children(): readonly Setting[] {
    return this.#children ??= this.#element.children.filter((node) => node instanceof XmlElement).map((node) =>
      new Setting(node, this.#below(node.name), this.file)
    );
  }

  /** Every element at a path such as `StreamManager/Live`. They are marked as used, but their children are not. */
  all(path: string): Setting[] {
    this.file.asked.add(this.#below(path));
    return this.peek(path).map((setting) => setting.use());
  }

  /** Like `all`, but does not mark the elements as used. */
  peek(path: string): Setting[] {
    return path.split("/").map(canonical).reduce<Setting[]>(
      (parents, name) => parents.flatMap((parent) => parent.#named(name)),
      [this],
    );
  }

  /** The last element at `path` that has a value. */
  find(path: string): Setting | undefined {
    return this.all(path).findLast((setting) => setting.text() !== "");
  }

  use(): this {
    this.file.used.add(this.#element);
    return this;
  }

  /** The outermost elements below this one that have content but were never used. */
  get ignored(): Setting[] {
    return this.children.flatMap((child) => child.#isUsed ? child.ignored : child.#isBlank ? [] : [child]);
  }

  /** The text before variables are substituted. */
  get rawText(): string {
    return this.#element.text.trim();
  }

  text(): string {
    return this.#substitute(this.rawText);
  }

  /** The items of a list with commas, semicolons or spaces between them. */
  items(): string[] {
    return this.text().split(/[\s,;]+/).filter(Boolean);
  }

  attribute(name: string): string | undefined {
    const entry = Object.entries(this.#element.attributes).find(([key]) => key.toLowerCase() === name.toLowerCase());
    return entry && this.#substitute(entry[1]);
  }

  boolean(text: string = this.text()): boolean {
    if (/^(true|yes|on|1|enabled?)$/i.test(text)) return true;
    if (/^(false|no|off|0|disabled?)$/i.test(text)) return false;
    throw this.error("should be true or false");
  }

  /** Real files spell the attribute both ways. */
  enabled(): boolean | undefined {
    const text = this.attribute("enabled") || this.attribute("enable");
    return text ? this.boolean(text) : undefined;
  }

  /** Whether `override="no"` keeps later files from changing it. */
  get isLocked(): boolean {
    const text = this.attribute("override");
    return Boolean(text) && !this.boolean(text);
  }

  /** One of `words`, typed in any letter case. */
  oneOf<const Word extends string>(words: readonly Word[], text: string = this.text()): Word {
    const word = words.find((word) => word.toLowerCase() === text.toLowerCase());
    if (word === undefined) throw this.error(`should be one of ${words.join(", ")}`);
    return word;
  }

  number(unit: string, least: number, most: number): number {
    const value = /^[+-]?\d+(\.\d+)?$/.test(this.text()) ? Number(this.text()) : NaN;
    if (!(value >= least && value <= most)) throw this.error(`should be a number of ${unit} from ${least} to ${most}`);
    return value;
  }

  /** The value times `factor`, or `Infinity` for FMS's -1. */
  limit(unit: string, factor = 1): number {
    const value = this.number(unit, -1, 2 ** 40);
    return value < 0 ? Infinity : value * factor;
  }

  /** The value as the path of a folder or file. A relative path is resolved against `base`. */
  folder(base: string, text: string = this.text()): string {
    if (sep === "/" && isWindowsPath(text)) {
      const { variables } = this.file;
      const [, variable] = this.rawText.matchAll(VARIABLE).find(([, name]) =>
        isWindowsPath(variables.get(name) ?? "")
      ) ??
        [];
      const place = variable === undefined ? "it" : `${variable} in ${variables.fileName}`;
      throw this.error(`names the Windows folder ${text}; change ${place} to a folder of this machine`);
    }
    return resolve(base, text.replace(/^"(.*)"$/s, "$1").replaceAll("\\", "/"));
  }

  /** Where the operator can change this value, for error messages. */
  get source(): string {
    const variable = /^\$\{([^%}]*)\}$/.exec(this.rawText)?.[1];
    return variable === undefined
      ? `<${this.name}> in ${this.file.path}`
      : `${variable} in ${this.file.variables.fileName}`;
  }

  error(problem: string): ConfigError {
    return new ConfigError(this.#sentence(problem));
  }

  warn(problem: string): void {
    this.file.warnings.add(this.#sentence(problem));
  }

  #sentence(problem: string): string {
    const line = this.file.text.slice(0, this.#element.start).split("\n").length;
    return `${this.file.path}, line ${line}: <${this.name}> ${problem}.`;
  }

  #named(name: string): Setting[] {
    this.#childrenByName ??= Map.groupBy(this.children, (child) => canonical(child.name));
    return this.#childrenByName.get(name) ?? [];
  }

  #below(path: string): string {
    return this.path === "" ? path : `${this.path}/${path}`;
  }

  get #isUsed(): boolean {
    return this.file.used.has(this.#element) || this.children.some((child) => child.#isUsed);
  }

  get #isBlank(): boolean {
    const isSwitch = Object.keys(this.#element.attributes).some((name) => /^enabled?$/i.test(name));
    return this.rawText === "" && !isSwitch && this.children.every((child) => child.#isBlank);
  }

  #substitute(text: string): string {
    const { variables } = this.file;
    return text.replace(VARIABLE, (_, name: string) => {
      const value = variables.get(name);
      if (value === undefined) throw this.error(`uses \${${name}}; ${variables.remedyFor(name)}`);
      return value;
    }).trim();
  }
}

export function isWindowsPath(text: string): boolean {
  return /^"?([a-z]:[\\/]|\\\\)/i.test(text);
}

/** FMS 4 renamed the script section, and one installation can hold both names. */
function canonical(name: string): string {
  return name.toLowerCase().replace(/^scriptengine$/, "jsengine");
}
