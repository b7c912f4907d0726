import { isUtf8 } from "node:buffer";
import { join } from "node:path";
import { ConfigError, systemReason } from "../../config/text_file.ts";

const FMS_EXTENSIONS = [".asc", ".js", ".ase", ".far"];

/**
 * The path of an application's handler module, or nothing if it has no script. Names match in any letter case: a gate
 * that goes unnoticed because it was saved as `Main.ts` would leave the application open.
 */
export async function findScript(name: string, folder: string): Promise<string | undefined> {
  const top = await namesIn(folder);
  const scripts = top.get("scripts");
  const places = [{ folder, names: top }];
  if (scripts !== undefined) {
    places.push({ folder: join(folder, scripts), names: await namesIn(join(folder, scripts)) });
  }
  const find = (extension: string) =>
    places.flatMap(({ folder, names }) =>
      ["main", name.toLowerCase()].flatMap((stem) =>
        names.has(stem + extension) ? join(folder, names.get(stem + extension)!) : []
      )
    ).at(0);
  const script = find(".ts");
  const other = FMS_EXTENSIONS.map(find).find(Boolean);
  if (script === undefined && other !== undefined) {
    throw new ConfigError(
      `${other} is an FMS script, which this release cannot run: write a main.ts, or remove it to admit everyone.`,
    );
  }
  return script;
}

async function namesIn(folder: string): Promise<Map<string, string>> {
  try {
    return new Map((await Array.fromAsync(Deno.readDir(folder))).map(({ name }) => [name.toLowerCase(), name]));
  } catch (error) {
    if (error instanceof Deno.errors.NotADirectory) return new Map();
    throw new ConfigError(`Cannot list ${folder} (${systemReason(error)}): let this user read it.`);
  }
}

const MAX_CHECKED_BYTES = 1024 * 1024;

/** Deno reads UTF-8, and UTF-16 with a mark. It takes any other bytes without a word. A larger file is a bundler's. */
export async function isUnicode(path: string): Promise<boolean> {
  const { isFile, size } = await Deno.stat(path);
  const bytes = isFile && size <= MAX_CHECKED_BYTES ? await Deno.readFile(path) : new Uint8Array(0);
  return isUtf8(bytes) || bytes[0] >= 0xfe;
}
