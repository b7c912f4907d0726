/** Builds `dist/afterglow`: compiled, or with `--offline` packed together with the `deno` that runs this. */

import { rm } from "node:fs/promises";
import { dirname, join, relative, resolve } from "node:path";
import { parseArgs } from "node:util";
import {
  BUNDLES,
  EMBEDDED_SUFFIX,
  ENGINE_FLAGS,
  readEmbedded,
  ROOT_FILES,
  TYPE_FILES,
  WEB_BUNDLES,
  WEB_FILES,
} from "../src/packaging.ts";
import { pack } from "./pack.ts";
import { EXECUTABLE_NAME, REPOSITORY } from "./tools.ts";
import { tryOut } from "./try_out.ts";

const EMBEDDED = [...new Set([...ROOT_FILES, ...TYPE_FILES, ...WEB_FILES, ...Object.keys(WEB_BUNDLES)])];

const { values: flags } = parseArgs({
  options: { offline: { type: "boolean" }, quiet: { type: "boolean" }, output: { type: "string" } },
});
const output = resolve(flags.output ?? join(REPOSITORY, "dist", EXECUTABLE_NAME));
const stage = await Deno.makeTempDir({ prefix: "afterglow-build-" });
try {
  const packagePaths = await packagePathPattern();
  for (const [name, entry] of Object.entries(BUNDLES)) {
    const failure = await deno(REPOSITORY, "bundle", "--quiet", "--output", join(stage, name), entry);
    if (failure !== undefined) throw new Error(`Cannot bundle ${entry}:\n${failure}`);
    const code = await Deno.readTextFile(join(stage, name));
    await Deno.writeTextFile(join(stage, name), asAscii(code.replace(packagePaths, "npm/")));
  }
  for (const path of EMBEDDED) {
    await Deno.mkdir(dirname(join(stage, path)), { recursive: true });
    await Deno.writeFile(join(stage, path + EMBEDDED_SUFFIX), await readEmbedded(path));
  }
  await Deno.mkdir(dirname(output), { recursive: true });
  // A running executable cannot be overwritten, and `deno compile` will not replace a packed one.
  await rm(output, { force: true });
  const isCompiled = !flags.offline && await compile();
  if (!isCompiled) await pack(stage, output);
  const megabytes = Math.round((await Deno.stat(output)).size / 1e6);
  if (!flags.quiet) console.log(`${isCompiled ? "Compiled" : "Packed"} ${output} (${megabytes} MB)`);
} finally {
  await Deno.remove(stage, { recursive: true });
}

/**
 * The bundler names each npm module by its path in Deno's cache. This matches the part that belongs to the machine of the
 * build: the way to the cache, and the registry's folder.
 */
async function packagePathPattern(): Promise<RegExp> {
  const { stdout } = await new Deno.Command(Deno.execPath(), { args: ["info", "--json"], cwd: REPOSITORY }).output();
  const { npmCache } = JSON.parse(new TextDecoder().decode(stdout));
  const cache = relative(await Deno.realPath(REPOSITORY), await Deno.realPath(npmCache)).replaceAll("\\", "/");
  return new RegExp(`${RegExp.escape(cache)}/[^/]+/`, "g");
}

/** Resolves to false where Deno's runtime for compiled programs cannot be downloaded, or the result does not work. */
async function compile(): Promise<boolean> {
  const includes = ["worker.js", "nats.js", ...EMBEDDED.map((path) => path + EMBEDDED_SUFFIX)].flatMap((
    path,
  ) => ["--include", path]);
  const options = [
    "--allow-all",
    "--no-check",
    "--no-config",
    // The cache would be kept in the shared temporary folder, where another user could plant code.
    "--no-code-cache",
    "--unstable-worker-options",
    "--unstable-net",
    ENGINE_FLAGS,
    ...includes,
  ];
  const failure = await deno(stage, "compile", ...options, "--output", output, "afterglow.js");
  if (failure === undefined) return await works();
  if (!/denort/.test(failure)) throw new Error(`Cannot compile:\n${failure}`);
  console.warn("deno compile cannot download its runtime, so the executable is packed instead, as with --offline.");
  return false;
}

/** The compiled runtime has its own module loader, on which handlers and their sandbox depend, so the result is tried out. */
async function works(): Promise<boolean> {
  try {
    await tryOut(output);
    return true;
  } catch (error) {
    console.warn("%s", `${(error as Error).message}\nThe executable is packed instead, as with --offline.`);
    await rm(output);
    return false;
  }
}

/** V8 keeps the source in memory, at two bytes for each character if even one comment has a character outside ASCII. */
function asAscii(code: string): string {
  return code.replace(/[\x80-\uffff]/g, (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Resolves to what Deno printed if it failed. */
async function deno(cwd: string, ...args: string[]): Promise<string | undefined> {
  const { success, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd }).output();
  return success ? undefined : new TextDecoder().decode(stderr);
}
