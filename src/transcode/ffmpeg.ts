import { delimiter, join } from "node:path";
import { Refusal } from "../base/refusal.ts";
import type { TranscodingSettings } from "../config/settings/transcoding_settings.ts";
import { ConfigError } from "../config/text_file.ts";
import { type EncodeRequest, NO_FFMPEG, type Still, type Transcoder } from "../core/renditions/transcoder.ts";
import type { Packet } from "../media/packet.ts";
import type { Encoder } from "./encoder.ts";

/** The server's way to ffmpeg. It loads the code that runs the program only when there is work for it. */
export class Ffmpeg implements Transcoder {
  readonly #path: string | undefined;
  readonly #maxProcesses: number;
  readonly #closed = new AbortController();
  #encoder: Promise<Encoder> | undefined;

  private constructor(path: string | undefined, maxProcesses: number) {
    this.#path = path;
    this.#maxProcesses = maxProcesses;
  }

  /** Looks for the program, and does not run it. Rejects with a `ConfigError` if one that was named is not there. */
  static async find({ ffmpeg, maxProcesses }: TranscodingSettings): Promise<Ffmpeg> {
    if (ffmpeg === "none") return new Ffmpeg(undefined, maxProcesses);
    const path = await findProgram(ffmpeg ?? "ffmpeg");
    if (path !== undefined || ffmpeg === undefined) return new Ffmpeg(path, maxProcesses);
    throw new ConfigError(`There is no ffmpeg at ${ffmpeg}: name the program's file, or none.`);
  }

  get isAvailable(): boolean {
    return this.#path !== undefined;
  }

  async encode(request: EncodeRequest): Promise<void> {
    return (await this.#load()).encode(request);
  }

  async jpegs(keyframe: Packet, heights: readonly (number | undefined)[]): Promise<Uint8Array[]> {
    return (await this.#load()).pictures.jpegs(keyframe, heights);
  }

  async still(still: Still): Promise<Packet[]> {
    return (await this.#load()).pictures.still(still);
  }

  /** Resolves once every child has ended. */
  async close(): Promise<void> {
    this.#closed.abort();
    await (await this.#encoder)?.children.ended();
  }

  #load(): Promise<Encoder> {
    const path = this.#path;
    if (path === undefined) throw new Refusal("failed", NO_FFMPEG);
    return this.#encoder ??= import("./encoder.ts")
      .then(({ Encoder }) => new Encoder(path, this.#maxProcesses, this.#closed.signal));
  }
}

/** A name with no folder is looked for on the path. */
async function findProgram(name: string): Promise<string | undefined> {
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter).filter(Boolean);
  const places = /[/\\]/.test(name) ? [name] : folders.map((folder) => join(folder, name));
  for (const path of places.flatMap((path) => Deno.build.os === "windows" ? [path, `${path}.exe`] : path)) {
    if (await Deno.stat(path).then(({ isFile }) => isFile, () => false)) return path;
  }
  return undefined;
}
