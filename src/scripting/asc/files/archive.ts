import { crc32 } from "node:zlib";
import { unzipSync, zipSync } from "fflate/browser";
import { ScriptError } from "../script_error.ts";

export const MAX_ARCHIVE_BYTES = 16 * 1024 * 1024;
export const MAX_ARCHIVE_ENTRIES = 2000;
const DIRECTORY_ENTRY = { signature: 0x02014b50, checksumOffset: 16 };

/** A `.far` is a plain ZIP. Throws a `ScriptError` for one that `readArchive` would refuse. */
export function writeArchive(entries: ReadonlyMap<string, Uint8Array>, file: string): Uint8Array {
  const bytes = zipSync(Object.fromEntries(entries));
  readArchive(bytes, file);
  return bytes;
}

/** Unpacks to memory, never to disk. Returns the files by path, with `/` between folders. Throws a `ScriptError`. */
export function readArchive(bytes: Uint8Array, file: string): Map<string, Uint8Array> {
  const refuse = (problem: string) => new ScriptError(file, undefined, problem);
  let entries = 0;
  let totalBytes = 0;
  try {
    // The library never unpacks more than an entry's stated size, so a false size cannot get round these limits.
    const files = unzipSync(bytes, {
      filter({ name, size, originalSize }) {
        if (++entries > MAX_ARCHIVE_ENTRIES) {
          throw refuse(`it holds more than the limit of ${MAX_ARCHIVE_ENTRIES} files`);
        }
        if ((totalBytes += Math.max(size, originalSize)) > MAX_ARCHIVE_BYTES) {
          throw refuse(`it unpacks to more than the limit of ${MAX_ARCHIVE_BYTES} bytes`);
        }
        if (pathInArchive(name) === undefined) throw refuse(`its entry ${JSON.stringify(name)} leads outside it`);
        return !/[\\/]$/.test(name);
      },
    });
    const checksums = checksumsIn(bytes);
    const damaged = Object.keys(files).find((name) => !checksums.has(crc32(files[name])));
    if (damaged !== undefined) throw refuse(`its entry ${JSON.stringify(damaged)} is damaged; package it again`);
    return new Map(Object.entries(files).map(([name, content]) => [pathInArchive(name)!, content]));
  } catch (error) {
    if (error instanceof ScriptError) throw error;
    throw refuse(`it is not a ZIP archive that can be read (${(error as Error).message}); package it again`);
  }
}

/**
 * The CRCs in the archive's directory. The library neither checks nor exposes them, and a damaged script might still
 * run.
 */
function checksumsIn(bytes: Uint8Array): Set<number> {
  const { signature, checksumOffset } = DIRECTORY_ENTRY;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const checksums = new Set<number>();
  for (let at = bytes.length - checksumOffset - 4; at >= 0 && checksums.size <= MAX_ARCHIVE_ENTRIES; at--) {
    if (view.getUint32(at, true) === signature) checksums.add(view.getUint32(at + checksumOffset, true));
  }
  return checksums;
}

/**
 * Normalises an entry's path, in which Adobe's tool writes backslashes. Returns `undefined` if it is absolute or has
 * `..`.
 */
export function pathInArchive(name: string): string | undefined {
  const elements = name.split(/[\\/]/).filter((element) => element !== "" && element !== ".");
  return /^([\\/]|[a-z]:)/i.test(name) || elements.includes("..") ? undefined : elements.join("/");
}
