import { Refusal } from "../../base/refusal.ts";
import type { FileSource } from "../../core/playback/playlist.ts";
import type { ConvertedFiles } from "../../core/renditions/converted_files.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { HttpError } from "../../net/http/message.ts";
import { FilePlans } from "../common/file_plans.ts";
import { fileToken } from "../common/file_token.ts";
import { FilePresentation } from "./packaging/file_presentation.ts";
import type { Notify } from "./packaging/notices.ts";
import type { Multivariant, PlaylistText } from "./packaging/playlist_text.ts";
import { type HlsSession, mediaHeaders } from "./session.ts";

const IDLE_MS = 30_000;
const MAX_AGE_SECONDS = 86_400;

/** A file's presentation, and a way to log each kind of notice about the file once. */
interface Plan {
  readonly presentation: FilePresentation;
  readonly notify: Notify;
  readonly memoryBytes: number;
}

export function newPresentations(): FilePlans<Plan> {
  return new FilePlans(async (clip, survey) => {
    const { warn } = clip;
    const logged = new Set<string>();
    const notify: Notify = (key, text) => {
      if (!logged.has(key)) warn(text);
      logged.add(key);
    };
    const presentation = await FilePresentation.plan(clip, survey, clip.durationMs, fileToken(clip), notify);
    return { presentation, notify, memoryBytes: presentation.memoryBytes };
  });
}

/** One file of a title. */
interface PlannedFile extends Plan {
  readonly open: FileSource["open"];
  /** `undefined` for a recording in progress, which changes only past the end of what was planned. */
  readonly identity: string | undefined;
}

/** One viewer's playback of a file, or of a title's files. A file is open only while a segment is being sent. */
export class FileSession implements HlsSession {
  readonly idleMs = IDLE_MS;
  readonly position = undefined;
  readonly #source: FileSource;
  readonly #files: readonly PlannedFile[];
  #positionMs = 0;

  private constructor(source: FileSource, files: readonly PlannedFile[]) {
    this.#source = source;
    this.#files = files;
    source.report?.("play", 0);
  }

  /** Rejects with a `Refusal`. A rendition that cannot be played is left out, and the log says why. */
  static async open(source: FileSource, presentations: FilePlans<Plan>, copies: ConvertedFiles): Promise<FileSession> {
    const planned = async (file: Pick<FileSource, "open">): Promise<PlannedFile> => {
      const open = await copies.playable(file.open);
      await using clip = await open();
      const identity = clip.isGrowing() ? undefined : clip.identity;
      const plan = await presentations.of(clip).catch((error) => Promise.reject(source.refusalFor(error)));
      return { ...plan, open, identity };
    };
    const leaveOut = (error: unknown) => error instanceof Refusal ? [] : Promise.reject(error);
    const files = await Promise.all([
      planned(source),
      ...source.renditions?.map((file) => planned(file).catch(leaveOut)) ?? [],
    ]);
    return new FileSession(source, files.flat());
  }

  get multivariant(): Multivariant {
    const variants = this.#files.map(({ presentation }, index) => ({ ...presentation.variant, index }));
    return { variants, alternativeAudio: [] };
  }

  playlist(_exchange: Exchange, index: number): Promise<PlaylistText> {
    const text = this.#files.at(index)?.presentation.text;
    return text ? Promise.resolve(text) : Promise.reject(new HttpError(404, "There is no such playlist."));
  }

  async sendMedia(exchange: Exchange, fileName: string): Promise<void> {
    const file = this.#files.find(({ presentation }) => presentation.find(fileName)) ?? this.#files[0];
    const found = file.presentation.find(fileName);
    if (found === undefined) throw new HttpError(404, "There is no such segment.");
    if (found instanceof Uint8Array) return exchange.reply(200, mediaHeaders(MAX_AGE_SECONDS), [found]);
    await using clip = await file.open();
    if ((file.identity ?? clip.identity) !== clip.identity) throw new HttpError(404, "The file has changed.");
    exchange.open(200, mediaHeaders(MAX_AGE_SECONDS));
    if (!exchange.wantsBody) return;
    if (found.startMs !== this.#positionMs) this.#source.report?.("seek", found.startMs);
    this.#positionMs = found.endMs;
    try {
      for await (const fragment of found.read(clip, file.notify)) {
        await exchange.outbox.drained();
        if (exchange.signal.aborted) return exchange.abort();
        exchange.write(fragment);
      }
    } catch (error) {
      throw this.#source.refusalFor(error);
    }
  }

  [Symbol.dispose](): void {
    this.#source.report?.("stop", this.#positionMs);
  }
}
