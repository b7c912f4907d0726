import { fileURLToPath } from "node:url";
import type vm from "node:vm";
import type { AscSettings } from "../../bridge/asc_messages.ts";
import type { AscLaunch, Launch } from "../../bridge/launch.ts";
import type { RunContext } from "../../sandbox/context.ts";
import { log } from "../../sandbox/reporting.ts";
import type { InstanceFacts, RunningInstance, Runtime } from "../../sandbox/runtime.ts";
import { whileSecure } from "../api/globals.ts";
import { installApi } from "../api/install.ts";
import { type ScriptFile, ScriptFiles } from "../files/script_files.ts";
import { describe, Environment } from "./environment.ts";
import { CompiledScripts, installLoad } from "./loader.ts";

const MAX_REMEMBERED_INSTANCES = 10_000;

/** Runs an FMS script, in a realm of its own for each instance. */
export class AscRuntime implements Runtime {
  readonly #launch: AscLaunch;
  readonly #folder: string;

  readonly #scripts = new CompiledScripts((text) => log("warning", text));
  /** For each instance, the scripts of its last run, by name. The instance that started last is last. */
  readonly #usedBy = new Map<string, Map<string, vm.Script>>();
  #mainPath = "";

  constructor({ read: [folder] }: Launch, launch: AscLaunch) {
    this.#launch = launch;
    this.#folder = folder;
  }

  load(scriptUrl: string): void {
    this.#mainPath = fileURLToPath(scriptUrl);
    const { main, secure, warning } = this.#findFiles();
    if (warning !== undefined) log("warning", warning);
    for (const file of secure ? [secure, main] : [main]) this.#scripts.of(file);
  }

  create(run: RunContext, facts: InstanceFacts): RunningInstance {
    // The files are found again for each instance, so that, as in FMS, one that starts after an edit runs the new
    // version.
    const files = this.#findFiles();
    const scripts = this.#scripts;
    const environment = new Environment(run, facts.settings as AscSettings, (file, line) => scripts.lineOf(file, line));
    const { realm, application } = environment;
    const handlers = installApi(environment, `${facts.application}/${facts.instance}`);
    const compiled = this.#compilerFor(facts);
    installLoad(environment, files, compiled);
    const start = () => {
      const { secure, main } = files;
      try {
        // An error here stops the instance. Otherwise `onConnect` might not be defined, and everyone would be admitted.
        environment.enter(() => {
          if (secure !== undefined) whileSecure(environment, () => realm.run(compiled(secure)));
          realm.run(compiled(main));
        });
      } catch (error) {
        environment.stop();
        throw new Error(describe(error));
      }
      environment.emit(application, "onAppStart");
    };
    return { handlers, start };
  }

  /** Notes each script that a run uses, so that a rollback can run the same ones though their files have changed. */
  #compilerFor({ instance, isRollback }: InstanceFacts): (file: ScriptFile) => vm.Script {
    const before = isRollback ? this.#usedBy.get(instance) : undefined;
    const used = new Map<string, vm.Script>();
    this.#usedBy.delete(instance);
    if (this.#usedBy.set(instance, used).size > MAX_REMEMBERED_INSTANCES) {
      this.#usedBy.delete(this.#usedBy.keys().next().value!);
    }
    return (file) => {
      const script = before?.get(file.name) ?? this.#scripts.of(file);
      used.set(file.name, script);
      return script;
    };
  }

  #findFiles(): ScriptFiles {
    return new ScriptFiles(this.#launch.application, this.#folder, this.#mainPath, this.#launch.libraryFolders);
  }
}
