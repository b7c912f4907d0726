import { ConfigError, findEntry } from "./text_file.ts";
import type { Variables } from "./variables.ts";
import { readXmlFile, type Setting } from "./xml.ts";

/** Collects the errors and warnings from reading a root's files, so that one run can report them all. */
export class Findings {
  readonly errors: Set<string> = new Set();
  readonly files: Setting[] = [];
  readonly #warnings = new Set<string>();

  get warnings(): string[] {
    return [...this.#warnings, ...this.files.flatMap(({ file }) => [...file.warnings])];
  }

  readonly warn = (message: string): void => void this.#warnings.add(message);

  /** Reads a file whose name may be in any letter case. Resolves to `undefined` if there is none. */
  async open(folder: string, name: string, rootName: string, variables: Variables): Promise<Setting | undefined> {
    const path = await findEntry(folder, name);
    const file = path === undefined ? undefined : await readXmlFile(path, rootName, variables, this.warn);
    if (file !== undefined) this.files.push(file);
    return file;
  }

  /** Runs `work`. If that throws a `ConfigError`, the error is recorded and the result is `undefined`. */
  async attempt<T>(work: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.errors.add(error.message);
      return undefined;
    }
  }
}
