import fs from "node:fs";
import { forbid } from "./lockdown.ts";

/**
 * Deno checks permissions only when a file is opened, and the system lets a file's owner change its mode, owner and
 * times through any descriptor, even a read-only one. So these calls are removed. The forms that take a path remain,
 * because Deno checks them.
 */
const BY_DESCRIPTOR = ["fchmod", "fchown", "futimes"].flatMap((name) => [name, `${name}Sync`]);

/** Named exports cannot be changed, so handlers are given this in place of `node:fs`. */
export const GUARDED_FS_URL: string = `data:text/javascript,${
  encodeURIComponent(
    `import fs from "node:fs"; export * from "node:fs"; export default fs; export const { ${BY_DESCRIPTOR.join()} } = fs;`,
  )
}`;

export async function guardFiles(readableFolder: string): Promise<void> {
  const denial = "A handler can change a file's mode, owner or times only by its path";
  forbid(fs, BY_DESCRIPTOR, denial);
  forbid(Deno.FsFile.prototype, ["utime", "utimeSync"], denial);
  // The class is not exported, and can be reached only through one of its instances.
  await using handle = await fs.promises.open(readableFolder, "r");
  forbid(Object.getPrototypeOf(handle), ["chmod", "chown", "utimes"], denial);
}
