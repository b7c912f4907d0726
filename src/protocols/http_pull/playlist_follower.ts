import { sleep } from "../../base/timers.ts";
import {
  MAX_PLAYLIST_BYTES,
  type MediaPlaylist,
  parsePlaylist,
  type Segment,
  startingSegment,
  type VariantChoice,
} from "./playlist.ts";
import type { Download, WebClient } from "./web_client.ts";

const MIN_RELOAD_MS = 250;
/** A live playlist has stalled when it has had no new segment for both of these. */
const [STALL_MS, STALL_TARGETS] = [15_000, 3];

export async function readPlaylist(download: Download): Promise<MediaPlaylist | VariantChoice> {
  return parsePlaylist(new TextDecoder().decode(await download.readAll("The HLS playlist", MAX_PLAYLIST_BYTES)));
}

export function resolveLink(uri: string, base: URL): URL {
  const url = URL.parse(uri, base);
  if (url === null) throw new Error("The HLS playlist has a link that is not a URL");
  return url;
}

/** Gives the segments of one media playlist in order, and loads it again when they run out. */
export class PlaylistFollower {
  /** The latest version, and the address that it came from. */
  playlist: MediaPlaylist;
  url: URL;
  readonly #client: WebClient;
  #loadedAtMs = performance.now();
  #nextSequence: number | undefined;

  constructor(client: WebClient, url: URL, playlist: MediaPlaylist) {
    this.#client = client;
    this.url = url;
    this.playlist = playlist;
  }

  static async open(client: WebClient, url: URL): Promise<PlaylistFollower> {
    const download = await client.get(url);
    const playlist = await readPlaylist(download);
    if (playlist.kind !== "media") throw new Error("A variant of the HLS playlist is not a media playlist");
    return new PlaylistFollower(client, download.url, playlist);
  }

  /** Resolves to `undefined` at the end of a finished playlist. */
  async next(): Promise<Segment | undefined> {
    const startMs = performance.now();
    while (true) {
      const { segments, hasEnded, targetMs } = this.playlist;
      const wanted = this.#nextSequence ??= startingSegment(this.playlist)?.sequence;
      if (wanted !== undefined && segments.length > 0) {
        const index = wanted - segments[0].sequence;
        if (index < 0) throw new Error("The HLS playlist has moved on faster than its segments could be played");
        if (index < segments.length) {
          this.#nextSequence = wanted + 1;
          return segments[index];
        }
      }
      if (hasEnded) return undefined;
      if (performance.now() - startMs > Math.max(STALL_MS, STALL_TARGETS * targetMs)) {
        throw new Error("The HLS playlist has stopped growing");
      }
      await this.#reload();
    }
  }

  async #reload(): Promise<void> {
    const former = this.playlist;
    const dueMs = this.#loadedAtMs + Math.max(MIN_RELOAD_MS, former.targetMs / 2);
    await sleep(Math.max(0, dueMs - performance.now()), this.#client.signal);
    this.#loadedAtMs = performance.now();
    const { url, playlist } = await PlaylistFollower.open(this.#client, this.url);
    // A cache may give a version that is a little older, but that still overlaps the one before.
    if ((playlist.segments.at(-1)?.sequence ?? Infinity) < (former.segments.at(0)?.sequence ?? 0)) {
      throw new Error("The HLS playlist has started again");
    }
    this.url = url;
    this.playlist = playlist;
  }
}
