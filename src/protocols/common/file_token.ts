import { createHmac, randomBytes } from "node:crypto";
import type { Clip } from "../../core/storage/clips.ts";

const SECRET = randomBytes(32);
const TOKEN_CHARS = 24;

/** Names one version of a file for as long as the server runs. It cannot be guessed, and tells nothing of the path. */
export function fileToken({ identity }: Clip): string {
  return createHmac("sha256", SECRET).update(identity).digest("hex").slice(0, TOKEN_CHARS);
}
