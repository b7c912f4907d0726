import { basename, join, resolve } from "node:path";
import { ConfigError, findEntry, isFolder, readTextFile } from "./text_file.ts";

/** A root needs no `conf/`, so the variables of the stock applications have defaults. */
const DEFAULTS: [string, string][] = [["LIVE_DIR", "applications/live"], ["VOD_DIR", "applications/vod/media"], [
  "VOD_COMMON_DIR",
  "applications/vod/media",
]];
const ENVIRONMENT_NAME = /^%(.+)%$/;

/** The values of `${NAME}`, which matches in any letter case, and of `${%NAME%}`, which is an environment variable. */
export class Variables {
  readonly #values: ReadonlyMap<string, string>;
  readonly #isOperators: boolean;

  /** `values` has upper-case names. `fileName` is where they are defined. */
  constructor(values: ReadonlyMap<string, string>, readonly fileName = "conf/fms.ini", isOperators = true) {
    this.#values = values;
    this.#isOperators = isOperators;
  }

  /**
   * The variables for an application's own file. Its author is not trusted with the environment or the admin password.
   */
  get forApplications(): Variables {
    const visible = [...this.#values].filter(([name]) => !name.startsWith("SERVER."));
    return new Variables(new Map(visible), this.fileName, false);
  }

  get(name: string): string | undefined {
    const fromEnvironment = ENVIRONMENT_NAME.exec(name.trim())?.[1];
    if (fromEnvironment === undefined) return this.#values.get(name.trim().toUpperCase());
    return this.#isOperators && !/[=\0]/.test(fromEnvironment) ? Deno.env.get(fromEnvironment) : undefined;
  }

  remedyFor(missingName: string): string {
    const isEnvironment = ENVIRONMENT_NAME.test(missingName.trim());
    if (!this.#isOperators && (isEnvironment || /^\s*SERVER\./i.test(missingName))) return "only files in conf/ may";
    return isEnvironment ? "set it in the server's environment" : `define it in ${this.fileName}`;
  }
}

export async function readVariables(root: string, conf: string, warn: (message: string) => void): Promise<Variables> {
  const paths = [await findEntry(conf, "fms.ini"), await findEntry(conf, "ams.ini")].filter((path) =>
    path !== undefined
  );
  if (paths.length > 1) warn(`${paths[1]} is ignored, because there is ${paths[0]}.`);
  const [path = join(conf, "fms.ini")] = paths;
  const values = new Map([...DEFAULTS, ...parseIni(await readTextFile(path, warn) ?? "", path)]);
  return new Variables(await relocated(values, root, warn), `conf/${basename(path)}`);
}

/**
 * FMS's installer writes its own folder into many values. In a copy of the installation, this points them at the copy.
 */
async function relocated(
  values: Map<string, string>,
  root: string,
  warn: (message: string) => void,
): Promise<Map<string, string>> {
  const applications = values.get("VHOST.APPSDIR") ?? "";
  const oldRoot = /^((?:[a-z]:|[\\/]).*?)[\\/]applications[\\/]?$/i.exec(applications)?.[1];
  if (oldRoot === undefined || await isFolder(applications) || await findEntry(root, "applications") === undefined) {
    return values;
  }
  warn(`${applications} (VHOST.APPSDIR) does not exist, so variables that name ${oldRoot} are taken to mean ${root}.`);
  const plain = (path: string) => `${path.replaceAll("\\", "/").toLowerCase()}/`;
  const move = (path: string) =>
    plain(path).startsWith(plain(oldRoot))
      ? resolve(root, `.${path.slice(oldRoot.length).replaceAll("\\", "/")}`)
      : path;
  return new Map([...values].map(([name, value]) => [name, value.split(";").map(move).join(";")]));
}

/** After a value, only a `#` with a space on each side starts a comment: lists hold `;`, and passwords may hold `#`. */
export function parseIni(text: string, path: string): Map<string, string> {
  const variables = new Map<string, string>();
  for (const [index, line] of text.split("\n").map((line) => line.trim()).entries()) {
    if (line === "" || /^[#;]|^\[.*\]$/.test(line)) continue;
    const equals = line.indexOf("=");
    // The line is not quoted, because it may hold a password.
    if (equals < 1) throw new ConfigError(`${path}, line ${index + 1}: write NAME = value, or start a comment with #.`);
    variables.set(line.slice(0, equals).trim().toUpperCase(), valueOf(line.slice(equals + 1)));
  }
  return variables;
}

function valueOf(text: string): string {
  return /^\s*"(.*?)"(\s+#.*)?$/.exec(text)?.[1] ?? text.replace(/\s#(\s.*)?$/, "").trim();
}
