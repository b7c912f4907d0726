import { Refusal } from "../../base/refusal.ts";
import type { Router } from "../../core/clients/router.ts";
import type { StreamPath } from "../../core/clients/stream_session.ts";
import { ConvertedFiles } from "../../core/renditions/converted_files.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { HttpViewer, isRead, MEDIA_CORS, serveStreamForm } from "../common/http_viewer.ts";
import type { Protocol, ProtocolService, SessionHomes } from "../common/protocol.ts";
import { FileSession, newPresentations } from "./file_session.ts";
import { Ladders } from "./ladder.ts";
import { LiveSession } from "./live_session.ts";
import { MEDIA_FOLDER, multivariantText, newToken, playlistIndexOf } from "./packaging/playlist_text.ts";
import { sendPlaylist, VIEWER_PARAMETER } from "./send_playlist.ts";
import { type Admission, type Bookmark, HlsViewer, unknownViewer } from "./viewer.ts";

/** Paused viewers count too. At the limit, one of them is forgotten to make room. */
const MAX_VIEWERS = 50_000;
const CHECK_EVERY_MS = 1000;

/** Low-latency HLS, at `/PATH.m3u8`. */
export const HLS: Protocol = { name: "hls", serve: (adaptor, homes) => new HlsService(adaptor, homes) };

/** A stream's address passes the gates, and gives a playlist whose links all name the viewer that it admitted. */
class HlsService implements ProtocolService {
  readonly #router: Router;
  readonly #homes: SessionHomes | undefined;
  readonly #viewers = new Map<string, HlsViewer>();
  readonly #ladders = new Ladders();
  readonly #presentations = newPresentations();
  #convertedFiles: ConvertedFiles | undefined;
  #checkTimer: ReturnType<typeof setInterval> | undefined;

  constructor(router: Router, homes?: SessionHomes) {
    this.#homes = homes;
    this.#router = router;
  }

  serveHttp(exchange: Exchange): Promise<void> | undefined {
    const [folder, fileName] = exchange.path.split("/").slice(-2);
    if (folder !== MEDIA_FOLDER || !isRead(exchange)) {
      return serveStreamForm(exchange, ".m3u8", (path) => this.#start(exchange, path));
    }
    Object.assign(exchange.commonHeaders, MEDIA_CORS);
    return this.#follow(exchange, fileName);
  }

  /** Answers for a stream's own address. Rejects with a `Refusal`. */
  async #start(exchange: Exchange, path: StreamPath): Promise<void> {
    const id = (this.#homes?.idPrefix ?? "") + newToken();
    const viewer = this.#add(id, path);
    const session = await viewer.sessionFor(exchange).catch((error) => {
      this.#viewers.delete(id);
      throw error;
    });
    await sendPlaylist(exchange, multivariantText(session.multivariant), id);
    if (!exchange.wantsBody || exchange.signal.aborted) viewer.close();
  }

  /** Answers for what a playlist links to. Rejects with a `Refusal` or an `HttpError`. */
  async #follow(exchange: Exchange, fileName: string): Promise<void> {
    const id = new URLSearchParams(exchange.query).get(VIEWER_PARAMETER) ?? "";
    const viewer = this.#viewers.get(id);
    if (viewer === undefined && await this.#homes?.passOn(id, exchange)) return;
    if (viewer === undefined) throw unknownViewer();
    const session = await viewer.sessionFor(exchange);
    const index = playlistIndexOf(fileName);
    if (index !== undefined) await sendPlaylist(exchange, await session.playlist(exchange, index), id);
    else await session.sendMedia(exchange, fileName);
  }

  close(): void {
    clearInterval(this.#checkTimer);
    for (const viewer of this.#viewers.values()) viewer.close();
    this.#viewers.clear();
    this.#presentations.close();
    this.#convertedFiles?.close();
  }

  /** This is not part of `#start`, where the closure would keep the first request in memory as long as the viewer. */
  #add(id: string, path: StreamPath): HlsViewer {
    if (this.#viewers.size >= MAX_VIEWERS) {
      const [pausedId] = this.#viewers.entries().find(([, viewer]) => viewer.isPaused) ?? [];
      if (pausedId === undefined) throw new Refusal("limit", `The limit of ${MAX_VIEWERS} HLS viewers is reached.`);
      this.#viewers.delete(pausedId);
    }
    const viewer = new HlsViewer((exchange, bookmark) => this.#admit(exchange, path, bookmark));
    this.#viewers.set(id, viewer);
    this.#checkTimer ??= setInterval(() => this.#check(), CHECK_EVERY_MS);
    return viewer;
  }

  async #admit(exchange: Exchange, path: StreamPath, bookmark?: Bookmark): Promise<Admission> {
    const client = await HttpViewer.connect(this.#router, exchange, path, bookmark?.firstAdmittedAtMs);
    try {
      // A viewer who returns gets what it had, even if a stream and a file now have the same name.
      const source = await client.session.play(bookmark === undefined ? "any" : bookmark.position ? "live" : 0);
      if (bookmark !== undefined && bookmark.position === undefined && source.kind !== "file") {
        throw new Refusal("not-found", "The file is no longer there.");
      }
      const session = source.kind === "file"
        ? await FileSession.open(source, this.#presentations, this.#convertedFilesFor(client))
        : await LiveSession.open(source, this.#ladders, exchange, bookmark?.position);
      return { client, session };
    } catch (error) {
      client.close();
      throw error;
    }
  }

  #convertedFilesFor({ session }: HttpViewer): ConvertedFiles {
    const { transcoder, storage } = session.client.instance.application.host.services;
    return this.#convertedFiles ??= new ConvertedFiles(transcoder, storage.clips);
  }

  #check(): void {
    const nowMs = performance.now();
    for (const [id, viewer] of this.#viewers) if (!viewer.check(nowMs)) this.#viewers.delete(id);
    if (this.#viewers.size > 0) return;
    clearInterval(this.#checkTimer);
    this.#checkTimer = undefined;
  }
}
