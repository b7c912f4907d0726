import type { FileSource } from "../../core/playback/playlist.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { HttpError } from "../../net/http/message.ts";
import { FilePlans } from "../common/file_plans.ts";
import { fileToken } from "../common/file_token.ts";
import { FilePresentation } from "./packaging/file_presentation.ts";
import type { Notify } from "./packaging/notices.ts";
import type { PlaylistText, Variant } from "./packaging/playlist_text.ts";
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

/** One viewer's playback of a file. The file is open only while a segment is being sent. */
export class FileSession implements HlsSession {
  readonly idleMs = IDLE_MS;
  readonly position = undefined;
  readonly #source: FileSource;
  readonly #presentation: FilePresentation;
  readonly #notify: Notify;
  /** `undefined` for a recording in progress, which changes only past the end of what was planned. */
  readonly #identity: string | undefined;
  #positionMs = 0;

  private constructor(source: FileSource, { presentation, notify }: Plan, identity: string | undefined) {
    this.#source = source;
    this.#presentation = presentation;
    this.#notify = notify;
    this.#identity = identity;
    source.report?.("play", 0);
  }

  /** Rejects with a `Refusal`. */
  static async open(source: FileSource, presentations: FilePlans<Plan>): Promise<FileSession> {
    await using clip = await source.open();
    const identity = clip.isGrowing() ? undefined : clip.identity;
    const plan = await presentations.of(clip).catch((error) => Promise.reject(source.refusalFor(error)));
    return new FileSession(source, plan, identity);
  }

  get variant(): Variant {
    return this.#presentation.variant;
  }

  playlist(): Promise<PlaylistText> {
    return Promise.resolve(this.#presentation.text);
  }

  async sendMedia(exchange: Exchange, fileName: string): Promise<void> {
    const found = this.#presentation.find(fileName);
    if (found === undefined) throw new HttpError(404, "There is no such segment.");
    if (found instanceof Uint8Array) return exchange.reply(200, mediaHeaders(MAX_AGE_SECONDS), [found]);
    await using clip = await this.#source.open();
    if ((this.#identity ?? clip.identity) !== clip.identity) throw new HttpError(404, "The file has changed.");
    exchange.open(200, mediaHeaders(MAX_AGE_SECONDS));
    if (!exchange.wantsBody) return;
    if (found.startMs !== this.#positionMs) this.#source.report?.("seek", found.startMs);
    this.#positionMs = found.endMs;
    try {
      for await (const fragment of found.read(clip, this.#notify)) {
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
