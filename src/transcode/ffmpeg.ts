import { delimiter, join } from "node:path";
import { Refusal } from "../base/refusal.ts";
import type { TranscodingSettings } from "../config/settings/transcoding_settings.ts";
import { ConfigError } from "../config/text_file.ts";
import { type EncodeRequest, NO_FFMPEG, type Transcoder } from "../core/renditions/transcoder.ts";
import type { Encoder } from "./encoder.ts";

/** The server's way to ffmpeg. It loads the code that runs the program only when there is work for it. */
export class Ffmpeg implements Transcoder {
  readonly #settings: TranscodingSettings;
  readonly #closed = new AbortController();
  /** Looked for as the server starts, since a slow disk would later hold up its clients. */
  readonly #path: string | undefined;
  #encoder: Promise<Encoder> | undefined;

  constructor(settings: TranscodingSettings) {
    this.#settings = settings;
    this.#path = settings.ffmpeg === "none" ? undefined : findProgram(settings.ffmpeg ?? "ffmpeg");
  }

  get isAvailable(): boolean {
    return this.#path !== undefined;
  }

  /** Throws a `ConfigError` if the operator has named a program that is not there. */
  checkNamed(): void {
    const { ffmpeg = "none" } = this.#settings;
    if (ffmpeg === "none" || this.isAvailable) return;
    throw new ConfigError(`There is no ffmpeg at ${ffmpeg}: name the program's file, or none.`);
  }

  async encode(request: EncodeRequest): Promise<void> {
    return (await this.#load()).encode(request);
  }

  /** Resolves once every child has ended. */
  async close(): Promise<void> {
    this.#closed.abort();
    await (await this.#encoder)?.children.ended();
  }

  #load(): Promise<Encoder> {
    const path = this.#path;
    if (path === undefined) throw new Refusal("failed", NO_FFMPEG);
    const { maxProcesses } = this.#settings;
    return this.#encoder ??= import("./encoder.ts")
      .then(({ Encoder }) => new Encoder(path, maxProcesses, this.#closed.signal));
  }
}

/** A name with no folder is looked for on the path. */
function findProgram(name: string): string | undefined {
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter).filter(Boolean);
  const places = /[/\\]/.test(name) ? [name] : folders.map((folder) => join(folder, name));
  return places.flatMap((path) => Deno.build.os === "windows" ? [path, `${path}.exe`] : path).find((path) => {
    try {
      return Deno.statSync(path).isFile;
    } catch {
      return false;
    }
  });
}
