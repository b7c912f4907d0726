import { type FileHandle, mkdir, open, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { ByteSource } from "../../media/media_file.ts";
import type { FileOrigin } from "./clips.ts";

const MAX_TURN_MS = 2;

export function diskFile(realPath: string): FileOrigin {
  return {
    id: realPath,
    async open() {
      const file = await open(realPath, "r");
      try {
        const { ino, size, mtimeMs, ctimeMs } = await file.stat();
        return {
          source: byteSource(file, size),
          version: `${ino} ${size} ${mtimeMs} ${ctimeMs}`,
          close: () => file.close(),
        };
      } catch (error) {
        await file.close();
        throw error;
      }
    },
  };
}

/** Node's file handle is used because it reads and writes at a position, which `Deno.FsFile` cannot do in one step. */
export function byteSource(file: FileHandle, sizeBytes: number): ByteSource {
  let turn = { startMs: performance.now(), timer: Promise.resolve() };
  return {
    sizeBytes,
    async read(offset: number, lengthBytes: number): Promise<Uint8Array> {
      // While a file is being indexed, other clients get to run only during its reads. But on one core the reading
      // thread can finish first, and then no socket is polled in between. `setImmediate` does not force a poll, and a
      // timer does. The timer is set at the start of a turn, so it is already due at the end and adds no idle time.
      if (performance.now() - turn.startMs > MAX_TURN_MS) {
        await turn.timer;
        turn = { startMs: performance.now(), timer: new Promise((resolve) => setTimeout(resolve, MAX_TURN_MS - 1)) };
      }
      const bytes = new Uint8Array(lengthBytes);
      let filled = 0;
      do {
        const { bytesRead } = await file.read(bytes, filled, lengthBytes - filled, offset + filled);
        if (bytesRead === 0) break;
        filled += bytesRead;
      } while (filled < lengthBytes);
      return bytes.subarray(0, filled);
    },
  };
}

export async function writeAt(file: FileHandle, offset: number, bytes: Uint8Array): Promise<void> {
  for (let written = 0; written < bytes.length;) {
    written += (await file.write(bytes, written, bytes.length - written, offset + written)).bytesWritten;
  }
}

/** Replaces a file atomically: the content goes to a temporary file beside it, which is then renamed. */
export class Replacement {
  private constructor(
    readonly file: FileHandle,
    private readonly temporaryPath: string,
    private readonly path: string,
  ) {}

  static async create(path: string): Promise<Replacement> {
    await mkdir(dirname(path), { recursive: true });
    const temporaryPath = join(dirname(path), `.${crypto.randomUUID()}.part`);
    return new Replacement(await open(temporaryPath, "wx+"), temporaryPath, path);
  }

  /** Writes the whole of a file, or leaves the old one as it was. */
  static async write(path: string, fill: (file: FileHandle) => Promise<void>): Promise<void> {
    const replacement = await Replacement.create(path);
    try {
      await fill(replacement.file);
      await replacement.commit();
    } finally {
      await replacement.close();
    }
  }

  /** Moves the new file into place. It stays open. */
  async commit(): Promise<void> {
    await this.file.datasync();
    await rename(this.temporaryPath, this.path);
  }

  /** Removes the file unless it was committed. */
  async close(): Promise<void> {
    await this.file.close();
    await rm(this.temporaryPath, { force: true });
  }
}

/** The path with every link followed, as far as it exists. */
export async function realLocation(path: string): Promise<string> {
  try {
    return await Deno.realPath(path);
  } catch (error) {
    if (dirname(path) === path) throw error;
    return join(await realLocation(dirname(path)), basename(path));
  }
}

export function isMissing(error: unknown): boolean {
  return error instanceof Error && "code" in error && error.code === "ENOENT";
}
