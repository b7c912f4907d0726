import { join } from "node:path";
import { remembered } from "./snapshot.ts";

/** A mistake in the operator's files or flags. The message is one sentence with the cause and the remedy. */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
}

const MAX_CONFIG_BYTES = 1024 * 1024;

/** Resolves to `undefined` if there is no such file. */
export function readTextFile(path: string, warn?: (message: string) => void): Promise<string | undefined> {
  return remembered("text", path, () => readFromDisk(path, warn));
}

async function readFromDisk(path: string, warn?: (message: string) => void): Promise<string | undefined> {
  let bytes: Uint8Array | undefined;
  try {
    const { isFile, size } = await Deno.stat(path);
    if (isFile && size <= MAX_CONFIG_BYTES) bytes = await Deno.readFile(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw new ConfigError(`Cannot read ${path} (${systemReason(error)}): let this user read it.`);
  }
  if (bytes === undefined) throw new ConfigError(`${path} must be a file of at most ${MAX_CONFIG_BYTES} bytes.`);
  return decodeText(
    bytes,
    () => warn?.(`${path} is read as Windows-1252; if its accents come out wrong, save it as UTF-8.`),
  );
}

/** A folder's entries, sorted by name. Empty if there is no such folder. */
export function entriesOf(folder: string): Promise<Deno.DirEntry[]> {
  return remembered("entries", folder, () => listOnDisk(folder));
}

async function listOnDisk(folder: string): Promise<Deno.DirEntry[]> {
  try {
    return (await Array.fromAsync(Deno.readDir(folder))).sort((a, b) => a.name < b.name ? -1 : 1);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory) return [];
    throw new ConfigError(`Cannot list ${folder} (${systemReason(error)}): let this user read it.`);
  }
}

/** Finds an entry whatever its letter case, since a root may have been copied from a case-insensitive disk. */
export function findEntry(folder: string, name: string): Promise<string | undefined> {
  return remembered("entry", join(folder, name), () => findOnDisk(folder, name));
}

async function findOnDisk(folder: string, name: string): Promise<string | undefined> {
  const exact = join(folder, name);
  if (await Deno.stat(exact).then(() => true, () => false)) return exact;
  const entry = (await entriesOf(folder)).find((entry) => entry.name.toLowerCase() === name.toLowerCase());
  if (entry === undefined) return undefined;
  const path = join(folder, entry.name);
  // Treating a broken link as a missing file would silently drop the restrictions in that file.
  if (entry.isSymlink && !await Deno.stat(path).then(() => true, () => false)) {
    throw new ConfigError(`${path} is a link that leads nowhere: mend it or remove it.`);
  }
  return path;
}

/** The paths of a folder's subfolders, except hidden ones. */
export async function foldersIn(folder: string): Promise<string[]> {
  const entries = (await entriesOf(folder)).filter(({ name, isFile }) => !isFile && !name.startsWith("."));
  return entries.map(({ name }) => join(folder, name));
}

export function isFolder(path: string): Promise<boolean> {
  return remembered("isFolder", path, () => Deno.stat(path).then((info) => info.isDirectory, () => false));
}

/** Decodes text as editors save it: UTF-8 or UTF-16, with or without a BOM, or Windows-1252, with any line ends. */
export function decodeText(bytes: Uint8Array, onGuess?: () => void): string {
  let text: string;
  const [first, second] = bytes;
  // These files start with ASCII, so a zero byte reveals UTF-16 without a BOM.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) {
    text = new TextDecoder("utf-16le").decode(bytes);
  } else if ((first === 0xfe && second === 0xff) || first === 0) text = new TextDecoder("utf-16be").decode(bytes);
  else {
    try {
      text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    } catch {
      const declared = declaredDecoder(bytes);
      if (declared === undefined) onGuess?.();
      text = (declared ?? new TextDecoder("windows-1252")).decode(bytes);
    }
  }
  return text.replace(/^\ufeff+/, "").replace(/\r*\n|\r/g, "\n");
}

/** The decoder for the encoding that an XML declaration names. Without one, the caller guesses Windows-1252. */
function declaredDecoder(bytes: Uint8Array): TextDecoder | undefined {
  const western = new TextDecoder("windows-1252");
  const declared = /^\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)/i.exec(western.decode(bytes))?.[1];
  try {
    return declared === undefined ? undefined : new TextDecoder(declared);
  } catch {
    return undefined;
  }
}

/** The system's own words for a failure, without the call and the path that Deno and Node add. */
export function systemReason(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return message.replace(/ \(os error \d+\).*/s, "").replace(/^E[A-Z]+: ([^,]*),.*/s, "$1").toLowerCase();
}
