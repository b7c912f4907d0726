import { Refusal } from "../../base/refusal.ts";
import type { Router } from "../../core/apps/router.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { HttpViewer, type Wanted } from "../common/http_viewer.ts";
import { FileSession, newPresentations } from "./file_session.ts";
import { LiveSession } from "./live_session.ts";
import { Packagers } from "./packager.ts";
import { MEDIA_FOLDER, MEDIA_PLAYLIST, multivariantText, newToken } from "./packaging/playlist_text.ts";
import { sendPlaylist, VIEWER_PARAMETER } from "./send_playlist.ts";
import { type Admission, HlsViewer, unknownViewer } from "./viewer.ts";

/** Paused ones count too, and are the first to go. */
const MAX_VIEWERS = 50_000;
const CHECK_EVERY_MS = 1000;

/** For a process that shares its port with others, each of which has viewers of its own. */
export interface ViewerHomes {
  /** Starts the ids of the viewers here. */
  readonly idPrefix: string;
  /** Resolves to whether the viewer is another's, who has then answered. */
  passOn(viewerId: string, exchange: Exchange): Promise<boolean>;
}

/** HLS. A stream's address passes the gates, and gives a playlist whose links all name the viewer that it admitted. */
export class HlsService {
  readonly #router: Router;
  readonly #homes: ViewerHomes | undefined;
  readonly #viewers = new Map<string, HlsViewer>();
  readonly #packagers = new Packagers();
  readonly #presentations = newPresentations();
  #checkTimer: ReturnType<typeof setInterval> | undefined;

  constructor(router: Router, homes?: ViewerHomes) {
    this.#homes = homes;
    this.#router = router;
  }

  /** The name in a path that one of our playlists links to. */
  static fileNameOf(path: string): string | undefined {
    const [folder, fileName] = path.split("/").slice(-2);
    return folder === MEDIA_FOLDER ? fileName : undefined;
  }

  /** Answers for a stream's own address. Rejects with a `Refusal`. */
  async start(exchange: Exchange, wanted: Wanted): Promise<void> {
    const id = (this.#homes?.idPrefix ?? "") + newToken();
    const viewer = this.#add(id, wanted);
    const session = await viewer.sessionFor(exchange).catch((error) => {
      this.#viewers.delete(id);
      throw error;
    });
    await sendPlaylist(exchange, multivariantText(session.variant), id);
    if (!exchange.wantsBody || exchange.signal.aborted) viewer.close();
  }

  /** Answers for what a playlist links to. Rejects with a `Refusal` or an `HttpError`. */
  async follow(exchange: Exchange, fileName: string): Promise<void> {
    const id = new URLSearchParams(exchange.query).get(VIEWER_PARAMETER) ?? "";
    const viewer = this.#viewers.get(id);
    if (viewer === undefined && await this.#homes?.passOn(id, exchange)) return;
    if (viewer === undefined) throw unknownViewer();
    const session = await viewer.sessionFor(exchange);
    if (fileName === MEDIA_PLAYLIST) await sendPlaylist(exchange, await session.playlist(exchange), id);
    else await session.sendMedia(exchange, fileName);
  }

  close(): void {
    clearInterval(this.#checkTimer);
    for (const viewer of this.#viewers.values()) viewer.close();
    this.#viewers.clear();
  }

  /** Apart from `start`, so that a paused viewer does not keep its first request in memory. */
  #add(id: string, wanted: Wanted): HlsViewer {
    if (this.#viewers.size >= MAX_VIEWERS) {
      const [pausedId] = this.#viewers.entries().find(([, viewer]) => viewer.isPaused) ?? [];
      if (pausedId === undefined) throw new Refusal("limit", `The limit of ${MAX_VIEWERS} HLS viewers is reached.`);
      this.#viewers.delete(pausedId);
    }
    const viewer = new HlsViewer((exchange) => this.#admit(exchange, wanted));
    this.#viewers.set(id, viewer);
    this.#checkTimer ??= setInterval(() => this.#check(), CHECK_EVERY_MS);
    return viewer;
  }

  async #admit(exchange: Exchange, wanted: Wanted): Promise<Admission> {
    const client = await HttpViewer.connect(this.#router, exchange, wanted);
    try {
      const source = await client.resolve("any");
      const session = source.kind === "file"
        ? await FileSession.open(source, this.#presentations)
        : await LiveSession.open(source, this.#packagers, exchange.signal);
      return { client, session };
    } catch (error) {
      client.close();
      throw error;
    }
  }

  #check(): void {
    const nowMs = performance.now();
    for (const [id, viewer] of this.#viewers) if (!viewer.check(nowMs)) this.#viewers.delete(id);
    if (this.#viewers.size > 0) return;
    clearInterval(this.#checkTimer);
    this.#checkTimer = undefined;
  }
}
