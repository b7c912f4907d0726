import { join } from "node:path";
import { type Grants, isWithin, mayReach } from "../../config/grants.ts";
import { ConfigError } from "../../config/text_file.ts";
import { realLocation } from "../../core/storage/disk.ts";
import type { FilePolicy } from "../../core/storage/library.ts";
import type { RtmpUrl } from "../../protocols/rtmp/client/rtmp_url.ts";

const MAX_FOLDER_ENTRIES = 500_000;

/** An application's grants with every path made real, and the checks that the server makes when it acts for a handler. */
export class Confinement {
  private constructor(readonly folder: string, readonly grants: Grants) {}

  static async of(folder: string, grants: Grants): Promise<Confinement> {
    const real = (paths: readonly string[]) => Promise.all(paths.map(realLocation));
    return new Confinement(await realLocation(folder), {
      ...grants,
      read: await real(grants.read),
      write: await real(grants.write),
    });
  }

  get dataFolder(): string {
    return join(this.folder, "data");
  }

  get readable(): string[] {
    return [this.folder, ...this.grants.read];
  }

  get writable(): string[] {
    return this.grants.denyWrite ? [] : [this.dataFolder, ...this.grants.write];
  }

  /** `Application.xml` comes from the application's author, so the folders that it names need grants like any other. */
  readonly filePolicy: FilePolicy = (access, realPath, isOperators) => {
    const { denyWrite, read, write } = this.grants;
    if (access === "write" && denyWrite) return "--deny-write forbids it";
    const isGranted = isOperators || isWithin(realPath, this.folder, ...write, ...access === "read" ? read : []);
    return isGranted ? undefined : `it is outside the application's folder; --allow-${access} would grant it`;
  };

  checkReach({ hostname, port }: Pick<RtmpUrl, "hostname" | "port">): void {
    if (!mayReach(this.grants, hostname, port)) {
      throw new Error(`Requires net access to ${hostname}:${port}; --allow-net=${hostname}:${port} would grant it`);
    }
  }

  /** Deno judges a path by its spelling and then follows its links, so a link that came with the application is a way out. */
  async checkLinks(): Promise<void> {
    const folders = [this.folder];
    let entries = 0;
    for (const folder of folders) {
      for await (const { name, isDirectory, isSymlink } of Deno.readDir(folder)) {
        if (++entries > MAX_FOLDER_ENTRIES) {
          throw new ConfigError(
            `${this.folder} holds more than ${MAX_FOLDER_ENTRIES} files: move its media elsewhere.`,
          );
        }
        if (isDirectory) folders.push(join(folder, name));
        else if (isSymlink) await this.#checkLink(join(folder, name));
      }
    }
  }

  async #checkLink(path: string): Promise<void> {
    const target = await Deno.realPath(path).catch(() => undefined);
    const isData = path.toLowerCase() === this.dataFolder.toLowerCase();
    // A handler can rename what is in its data folder, and a relative link leads somewhere else once it has moved.
    if (!isData && isWithin(path.toLowerCase(), this.dataFolder.toLowerCase())) {
      throw new ConfigError(`${path} is a link, which the data folder may not hold: remove it.`);
    }
    if (target !== undefined && isWithin(target, ...isData ? this.grants.write : this.readable)) return;
    throw new ConfigError(
      `The link ${path} leads outside what the application may use: remove it, or grant its target with --allow-${
        isData ? "write" : "read"
      }.`,
    );
  }
}
