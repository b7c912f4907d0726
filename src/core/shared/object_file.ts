import { decodeAmf3 } from "../../base/amf/amf3_decoder.ts";
import { encodeUtf8 } from "../../base/bytes.ts";
import { isMissing, Replacement, writeAt } from "../storage/disk.ts";
import type { Contents, Slot } from "./shared_object.ts";
import { slotValue } from "./slot.ts";

const FORMAT = "afterglow-shared-object";
const FORMAT_VERSION = 1;
const MAX_FILE_BYTES = 32 * 1024 * 1024;

/** Values are AMF3 in base64, because JSON would lose their types. */
interface Stored {
  readonly format: string;
  readonly formatVersion: number;
  readonly version: number;
  readonly slots: readonly { readonly key: string; readonly version: number; readonly amf3: string }[];
}

export function encodeObject({ version, slots }: Contents): Uint8Array {
  const stored: Stored = {
    format: FORMAT,
    formatVersion: FORMAT_VERSION,
    version,
    slots: [...slots].map(([key, slot]) => ({ key, version: slot.version, amf3: slot.bytes.toBase64() })),
  };
  return encodeUtf8(`${JSON.stringify(stored)}\n`);
}

export function saveObject(path: string, bytes: Uint8Array): Promise<void> {
  return Replacement.write(path, (file) => writeAt(file, 0, bytes));
}

/** Resolves to `undefined` if there is no file. Any other problem throws, so that the file is not overwritten. */
export async function loadObject(path: string): Promise<Contents | undefined> {
  let text: string;
  try {
    const { isFile, size } = await Deno.stat(path);
    if (!isFile || size > MAX_FILE_BYTES) throw new Error(`it is not a file of at most ${MAX_FILE_BYTES} bytes`);
    text = await Deno.readTextFile(path);
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
  return decodeObject(text);
}

export function decodeObject(text: string): Contents {
  let stored: Partial<Stored> | null;
  try {
    stored = JSON.parse(text.replace(/^\ufeff/, ""));
  } catch {
    throw new Error("it is not JSON");
  }
  if (stored?.format !== FORMAT) throw new Error("it is not a shared object's file");
  if (stored.formatVersion !== FORMAT_VERSION) {
    throw new Error(`it has format version ${stored.formatVersion}, and this release reads ${FORMAT_VERSION}`);
  }
  if (!Number.isInteger(stored.version) || !Array.isArray(stored.slots)) {
    throw new Error("its version or its slots are missing");
  }
  const slots = new Map<string, Slot>();
  for (const { key, version, amf3 } of stored.slots) {
    if (typeof key !== "string" || !Number.isInteger(version)) throw new Error("a slot has no key or no version");
    slots.set(key, { ...slotValue(key, decodeAmf3(Uint8Array.fromBase64(amf3))), version });
  }
  return { version: stored.version!, slots };
}
