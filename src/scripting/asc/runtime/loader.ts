import type vm from "node:vm";
import type { OwnLibrary, ScriptFile, ScriptFiles } from "../files/script_files.ts";
import { compile, readScript } from "../files/script_text.ts";
import { installNetServices } from "../web/net_services.ts";
import { installWebService } from "../web/web_service.ts";
import type { Environment } from "./environment.ts";

const MAX_CACHED_FILES = 2000;
/** Files that load each other would go on until the stack ran out. */
const MAX_LOAD_DEPTH = 64;
const LIBRARIES: Readonly<Record<OwnLibrary, (environment: Environment) => void>> = {
  netservices: installNetServices,
  webservices: installWebService,
};

/** A cache of an application's compiled scripts, which its instances share. */
export class CompiledScripts {
  readonly #byName = new Map<
    string,
    { readonly version: string; readonly text: string; readonly compiled: vm.Script }
  >();
  readonly #warn: (text: string) => void;

  constructor(warn: (text: string) => void) {
    this.#warn = warn;
  }

  /** Throws a `ScriptError`. */
  of({ name, version, read }: ScriptFile): vm.Script {
    const known = this.#byName.get(name);
    if (known?.version === version) return known.compiled;
    const script = readScript(read(), name);
    const { compiled } = compile(script, name);
    if (script.warning !== undefined) this.#warn(`${name}: ${script.warning}`);
    if (this.#byName.size >= MAX_CACHED_FILES) this.#byName.clear();
    this.#byName.set(name, { version, text: script.text, compiled });
    return compiled;
  }

  lineOf(name: string, line: number): string {
    return this.#byName.get(name)?.text.split("\n", line)[line - 1] ?? "";
  }
}

/** Defines `load`. */
export function installLoad(
  environment: Environment,
  files: ScriptFiles,
  compiled: (file: ScriptFile) => vm.Script,
): void {
  const { realm } = environment;
  const installed = new Set<OwnLibrary>();
  let depth = 0;
  realm.defineFunctions(realm.global, {
    load(name) {
      const file = files.find(String(name));
      if (typeof file === "string") {
        if (!installed.has(file)) LIBRARIES[file](environment);
        return void installed.add(file);
      }
      try {
        if (++depth > MAX_LOAD_DEPTH) {
          throw new RangeError(`${file.name} is loaded by itself, or by a file that it loads`);
        }
        realm.run(compiled(file));
      } finally {
        depth--;
      }
    },
  });
}
