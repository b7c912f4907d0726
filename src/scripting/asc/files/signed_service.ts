import { createHash } from "node:crypto";
import { MAX_ARCHIVE_BYTES, readArchive } from "./archive.ts";
import { ARCHIVE_EXTENSION } from "./names.ts";

const SIGNED_FILES = ["application.xml", "main.asc", "meta-inf/main.mf", "meta-inf/main.rsa", "meta-inf/main.sf"];

/**
 * Whether a file is the unchanged archive of Adobe's `live` or `vod` service. The signature is not verified, since it
 * grants nothing. The digest is, because an edited script may contain the operator's own access checks.
 */
export async function isSignedService(path: string): Promise<boolean> {
  if (!path.toLowerCase().endsWith(ARCHIVE_EXTENSION)) return false;
  try {
    const { isFile, size } = await Deno.stat(path);
    if (!isFile || size > MAX_ARCHIVE_BYTES) return false;
    const entries = readArchive(await Deno.readFile(path), path);
    const files = new Map([...entries].map(([name, bytes]) => [name.toLowerCase(), bytes]));
    if ([...files.keys()].sort().join() !== SIGNED_FILES.join()) return false;
    const digest = createHash("sha1").update(files.get("main.asc")!).digest("base64");
    return new TextDecoder().decode(files.get("meta-inf/main.mf")).includes(`Digest: ${digest}`);
  } catch {
    // Loading it as a script will say what is wrong with it.
    return false;
  }
}
