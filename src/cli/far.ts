import { isAbsolute, join, relative, resolve } from "node:path";
import { systemReason } from "../config/text_file.ts";
import { Replacement, writeAt } from "../core/storage/disk.ts";
import { printable } from "../log/log.ts";
import { MAX_ARCHIVE_BYTES, MAX_ARCHIVE_ENTRIES, pathInArchive, writeArchive } from "../scripting/asc/files/archive.ts";
import { ARCHIVE_EXTENSION } from "../scripting/asc/files/names.ts";
import { compile, readScript, writeCompiled } from "../scripting/asc/files/script_text.ts";
import { survey } from "../scripting/asc/survey.ts";
import { UsageError } from "./usage.ts";

interface FarOptions {
  action?: "package" | "compile";
  archive?: string;
  readonly files: string[];
}

/** Packages or compiles FMS scripts. The options are those of Adobe's `far`, single dashes and all. */
export async function far(args: readonly string[]): Promise<void> {
  const { action, archive, files } = parseFarOptions(args);
  if (action === undefined) throw new UsageError("far needs -package or -compile");
  if (files.length === 0) throw new UsageError("far needs -files and at least one file");
  if (action === "compile") {
    if (archive !== undefined) throw new UsageError("-archive goes with -package; compile first, then package");
    return await compileAll(files);
  }
  if (archive === undefined) throw new UsageError("-package needs -archive and a name");
  await pack(archive.toLowerCase().endsWith(ARCHIVE_EXTENSION) ? archive : archive + ARCHIVE_EXTENSION, files);
}

function parseFarOptions(args: readonly string[]): FarOptions {
  const options: FarOptions = { files: [] };
  for (let at = 0; at < args.length; at++) {
    const option = /^--?(.*)/s.exec(args[at])?.[1].toLowerCase();
    if (option === undefined) options.files.push(args[at]);
    else if (option === "package" || option === "compile") {
      if (options.action !== undefined) throw new UsageError("far takes one of -package and -compile");
      options.action = option;
    } else if (option === "archive") {
      if (args[at + 1]?.startsWith("-") === false) options.archive = args[++at];
    } else if (option !== "files") throw new UsageError(`There is no option ${args[at]} here`);
  }
  return options;
}

async function pack(archive: string, files: readonly string[]): Promise<void> {
  const entries = new Map<string, Uint8Array>();
  const paths = files.map((file) => resolve(file.replaceAll("\\", "/")));
  for (const path of paths) {
    const way = relative(".", path);
    const name = isAbsolute(way) ? undefined : pathInArchive(way);
    if (name === undefined) {
      throw new Error(`${path} is outside this folder: run far in the folder of the main script.`);
    }
    if (path === resolve(archive)) continue;
    if (await Deno.stat(path).then(({ isDirectory }) => isDirectory, () => false)) {
      const names = (await Array.fromAsync(Deno.readDir(path))).map(({ name }) => name);
      paths.push(...names.filter((name) => !name.startsWith(".")).sort().map((name) => join(path, name)));
    } else entries.set(name, await read(way));
    const totalBytes = entries.values().reduce((sum, { length }) => sum + length, 0);
    if (paths.length > MAX_ARCHIVE_ENTRIES || totalBytes > MAX_ARCHIVE_BYTES) {
      throw new Error(
        `An archive may hold at most ${MAX_ARCHIVE_ENTRIES} files, of ${MAX_ARCHIVE_BYTES} bytes in all: leave media out.`,
      );
    }
  }
  await write(archive, writeArchive(entries, archive));
}

/** Nothing is written unless all of them compile. */
async function compileAll(files: readonly string[]): Promise<void> {
  const outputs = new Map<string, Uint8Array>();
  for (const file of files) {
    if (!/\.(asc|js)$/i.test(file)) throw new UsageError(`${file} is not an .asc or a .js file`);
    const script = readScript(await read(file), file);
    const { code } = compile(script, file);
    if (script.warning !== undefined) console.error("%s", printable(`${file}: ${script.warning}`));
    for (const { line, text } of survey(script, file).warnings) {
      console.error("%s", printable(`${file}, line ${line}: ${text}`));
    }
    outputs.set(file.replace(/\.\w+$/, ".ase"), writeCompiled(code));
  }
  for (const [path, bytes] of outputs) await write(path, bytes);
}

async function read(path: string): Promise<Uint8Array> {
  try {
    const { isFile, size } = await Deno.stat(path);
    if (isFile && size <= MAX_ARCHIVE_BYTES) return await Deno.readFile(path);
    throw new Error(`it is not a file of at most ${MAX_ARCHIVE_BYTES} bytes`);
  } catch (error) {
    throw new Error(`Cannot read ${path} (${systemReason(error)}): check its name.`);
  }
}

async function write(path: string, bytes: Uint8Array): Promise<void> {
  try {
    await Replacement.write(path, (file) => writeAt(file, 0, bytes));
  } catch (error) {
    throw new Error(`Cannot write ${path} (${systemReason(error)}): let this user write there.`);
  }
  console.log("%s", printable(`Wrote ${path}`));
}
