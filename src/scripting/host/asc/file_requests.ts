import { constants, copyFile, mkdir, open } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { Refusal } from "../../../base/refusal.ts";
import { systemReason } from "../../../config/text_file.ts";
import type { Instance } from "../../../core/apps/instance.ts";
import { byteSource, writeAt } from "../../../core/storage/disk.ts";
import { filesUnder } from "../../../core/storage/wildcards.ts";
import { isCodeOrConfiguration } from "../../asc/files/names.ts";
import type { AscToServer, FileInfo } from "../../bridge/asc_messages.ts";
import type { Handlers } from "../../bridge/channel.ts";
import type { Confinement } from "../confinement.ts";
import { recordingsFinished } from "./clip_requests.ts";
import { type Place, placeOf } from "./file_places.ts";

type Op = Extract<keyof AscToServer, `${string}${"File" | "Folder"}`> | "fileInfo";

const READ_BYTES = 64 * 1024;
const MAX_LISTED = 100_000;

/**
 * `File` is the server's work, because the worker's permissions cannot tell a script from the log beside it. No file
 * stays open between requests, and one is served at a time, so that no check can be outdated by a rename.
 */
export class FileRequests {
  readonly #instance: Instance;
  readonly #confinement: Confinement;
  readonly #inTurn: <T>(work: () => Promise<T>) => Promise<T>;

  constructor(instance: Instance, confinement: Confinement, inTurn: <T>(work: () => Promise<T>) => Promise<T>) {
    this.#instance = instance;
    this.#confinement = confinement;
    this.#inTurn = inTurn;
  }

  readonly handlers: Pick<Handlers<AscToServer>, Op> = {
    fileInfo: ({ path }) =>
      this.#at([path], async ({ path, writeDenial }): Promise<FileInfo> => {
        const info = await Deno.stat(path).catch(() => undefined);
        return {
          kind: info?.isFile ? "file" : info?.isDirectory ? "folder" : "none",
          isWritable: writeDenial === undefined,
          sizeBytes: info?.size,
          createdAt: info?.birthtime ?? info?.mtime ?? undefined,
          modifiedAt: info?.mtime ?? undefined,
        };
      }),
    listFolder: ({ path }) =>
      this.#at([path], async ({ path }) => {
        const names: string[] = [];
        for await (const { name } of Deno.readDir(path)) {
          if (names.push(name) > MAX_LISTED) throw new Refusal("limit", `it holds more than ${MAX_LISTED} files`);
        }
        return names.sort();
      }),
    readFile: ({ path, offset }) =>
      this.#at([path], async ({ path }) => {
        await using file = await open(await plainFile(path), "r");
        return await byteSource(file, 0).read(Math.floor(offset), READ_BYTES);
      }),
    writeFile: ({ path, offset, isEmptied }, [bytes]) =>
      this.#at([path], async (place) => {
        if (!(bytes instanceof Uint8Array)) throw new TypeError("There is nothing to write");
        await using file = await open(await this.#target(place), constants.O_WRONLY | constants.O_CREAT);
        if (isEmptied) await file.truncate();
        const { size } = await file.stat();
        const start = Math.min(Math.floor(offset ?? size), size);
        await writeAt(file, start, bytes);
        return start + bytes.length;
      }),
    makeFolder: ({ path }) =>
      this.#at([path], async (place) => await mkdir(this.#changeable(place), { recursive: true }) !== undefined),
    removeFile: ({ path }) => this.#at([path], (place) => Deno.remove(this.#changeable(place))),
    copyFile: ({ path, to }) =>
      this.#at([path, to], async (source, place) => {
        const target = await this.#target(place);
        // Beside its place first, so that a copy that fails leaves the old file.
        const partial = join(dirname(target), `.${crypto.randomUUID()}.part`);
        try {
          await copyFile(await plainFile(source.path), partial, constants.COPYFILE_FICLONE);
          await Deno.rename(partial, target);
        } finally {
          await Deno.remove(partial).catch(() => {});
        }
      }),
    renameFile: ({ path, to }) =>
      this.#at([path, to], async (place, target) => {
        const source = this.#changeable(place);
        if (await Deno.lstat(target.path).then(() => true, () => false)) {
          throw new Refusal("failed", "that name is taken");
        }
        for (const file of (await Deno.stat(source)).isDirectory ? await filesUnder(source) : []) {
          if (isCodeOrConfiguration(basename(file)) || (await Deno.lstat(join(source, file))).isSymlink) {
            throw new Refusal("denied", "it holds scripts, configuration or links");
          }
        }
        await Deno.rename(source, await this.#target(target));
      }),
  };

  /** Fails with a reason that holds no path. */
  #at<T>(paths: readonly string[], work: (...places: Place[]) => Promise<T>): Promise<T> {
    const { library, settings } = this.#instance.application;
    return this.#inTurn(async () => {
      try {
        await recordingsFinished(library.storage);
        const directories = settings.script.fileDirectories;
        return await work(...await Promise.all(paths.map((path) => placeOf(path, this.#confinement, directories))));
      } catch (error) {
        throw error instanceof Refusal ? error : new Error(systemReason(error));
      }
    });
  }

  #changeable({ path, isRoot, writeDenial }: Place): string {
    const denial = isRoot ? "it is the root" : writeDenial;
    if (denial !== undefined) throw new Refusal("denied", denial);
    return path;
  }

  /** A place that is about to get a file. */
  async #target(place: Place): Promise<string> {
    const path = this.#changeable(place);
    if (this.#instance.application.library.storage.recordings.has(path)) {
      throw new Refusal("failed", "it is being recorded");
    }
    await mkdir(dirname(path), { recursive: true });
    return await plainFile(path);
  }
}

/** Opening a pipe or a device could wait for ever. */
async function plainFile(path: string): Promise<string> {
  const info = await Deno.stat(path).catch(() => undefined);
  if (info?.isFile === false) throw new Refusal("failed", "it is not a file");
  return path;
}
