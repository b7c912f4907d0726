import { relative } from "node:path";
import { messageOf } from "../../log/log.ts";
import { findScript } from "../host/find_script.ts";
import { type OwnLibrary, type ScriptFile, ScriptFiles } from "./files/script_files.ts";
import { compile, readScript } from "./files/script_text.ts";
import { GLOBALS, LIBRARY_GLOBALS, SECURE_GLOBALS } from "./global_names.ts";
import { MISSING_GLOBALS, MISSING_METHODS } from "./missing.ts";
import { ScriptError } from "./script_error.ts";
import { type Survey, survey } from "./survey.ts";

export interface ScriptFinding {
  /** An error stops the application from loading. A warning is about code that fails only if it runs. */
  readonly level: "error" | "warning";
  /** Relative to the application's folder. */
  readonly file: string;
  readonly line: number | undefined;
  readonly problem: string;
}

/** Reads an application's FMS script and all that it loads, and runs none of it. */
export async function checkScripts(
  application: string,
  folder: string,
  libraryFolders: readonly string[],
): Promise<ScriptFinding[]> {
  const script = await findScript(application, folder);
  if (script?.passedOver !== undefined) {
    const problem = `it is not run, because ${relative(folder, script.path)} comes first`;
    return [{ level: "warning", file: relative(folder, script.passedOver), line: undefined, problem }];
  }
  return script?.isAsc ? examine(application, folder, script.path, libraryFolders) : [];
}

function examine(
  application: string,
  folder: string,
  mainPath: string,
  libraryFolders: readonly string[],
): ScriptFinding[] {
  const findings: ScriptFinding[] = [];
  const warn = (file: string, line: number | undefined, problem: string | undefined) => {
    if (problem !== undefined) findings.push({ level: "warning", file, line, problem });
  };
  const attempt = <T>(work: () => T, file: string, line?: number): T | undefined => {
    try {
      return work();
    } catch (error) {
      const fault = error instanceof ScriptError ? error : new ScriptError(file, line, messageOf(error));
      findings.push({ level: "error", file: fault.file, line: fault.line, problem: fault.problem });
    }
  };
  const files = attempt(() => new ScriptFiles(application, folder, mainPath, libraryFolders), mainPath);
  if (files === undefined) return findings;
  warn(files.main.name, undefined, files.warning);
  const secure = attempt(() => files.secure, "secure.asc");
  const defined = new Set([...GLOBALS, ...secure ? SECURE_GLOBALS : []]);
  const surveys = new Map<string, Survey | undefined>();
  const queue: (ScriptFile | OwnLibrary | undefined)[] = [secure, files.main];
  for (const file of queue) {
    if (typeof file === "string") LIBRARY_GLOBALS[file].forEach((name) => defined.add(name));
    if (typeof file !== "object" || surveys.has(file.name)) continue;
    const found = attempt(() => {
      const script = readScript(file.read(), file.name);
      warn(file.name, undefined, script.warning);
      compile(script, file.name);
      return survey(script, file.name);
    }, file.name);
    surveys.set(file.name, found);
    for (const name of found?.defined ?? []) defined.add(name);
    for (const { text, line } of found?.warnings ?? []) warn(file.name, line, text);
    for (const { text, line } of found?.loads ?? []) queue.push(attempt(() => files.find(text), file.name, line));
  }
  // Code that we could not read may define any name.
  const isAllSeen = findings.every(({ level }) => level !== "error") &&
    [...surveys.values()].every((found) => !found?.hasHiddenCode);
  for (const [file, found] of surveys) {
    for (const [name, line] of [...found?.globals ?? [], ...found?.methods ?? []]) {
      const known = MISSING_GLOBALS.get(name) ?? MISSING_METHODS.get(name);
      if (!defined.has(name)) warn(file, line, known ?? (isAllSeen ? `${name} is defined nowhere` : undefined));
    }
  }
  const order = [...surveys.keys()];
  return findings.sort((a, b) => order.indexOf(a.file) - order.indexOf(b.file) || (a.line ?? 0) - (b.line ?? 0));
}
