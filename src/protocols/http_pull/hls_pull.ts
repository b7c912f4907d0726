import type { RelayAttempt } from "../../core/jobs/connector.ts";
import type { Publication } from "../../core/live/live_stream.ts";
import { Pacer } from "./pacer.ts";
import type { MediaPlaylist } from "./playlist.ts";
import { PlaylistFollower, readPlaylist, resolveLink } from "./playlist_follower.ts";
import { Rendition } from "./rendition.ts";
import type { Download, WebClient } from "./web_client.ts";

/**
 * The finished playlist that a job has played to its end. It is kept by the signal that all of the job's attempts share,
 * so that a broadcast that is over is not repeated at each attempt.
 */
export type PlayedPlaylists = WeakMap<AbortSignal, string>;

/** Two live playlists may be joined a segment apart. Sound that starts earlier than the picture by more is left out. */
const MAX_AUDIO_LEAD_MS = 1000;

/** Writes an HLS stream to the target in real time, and resolves when its playlist has ended. */
export async function pullHls(
  download: Download,
  client: WebClient,
  target: Publication,
  attempt: RelayAttempt,
  played: PlayedPlaylists,
): Promise<void> {
  const [main, audio] = await openPlaylists(download, client);
  if (main.playlist.hasEnded && played.get(attempt.signal) === endingOf(main.playlist)) return;
  // A notice would put the stream on air, so notices wait for the next frame.
  const notices = new Map<string, string>();
  const options = { client, offsets: new Map(), notice: (key: string, text: string) => void notices.set(key, text) };
  const renditions = audio === undefined
    ? [new Rendition(main, options)]
    : [new Rendition(main, { ...options, only: "video" }), new Rendition(audio, { ...options, only: "audio" })];
  const heads = await Promise.all(renditions.map((rendition) => rendition.take()));
  if (audio !== undefined && !main.playlist.hasEnded) {
    while (heads[0] && heads[1] && heads[1].timeMs < heads[0].timeMs - MAX_AUDIO_LEAD_MS) {
      heads[1] = await renditions[1].take();
    }
  }

  const pacer = new Pacer(0, client.signal);
  let startMs: number | undefined;
  while (true) {
    const index = (heads[1]?.dtsUs ?? Infinity) < (heads[0]?.dtsUs ?? Infinity) ? 1 : 0;
    const frame = heads[index];
    if (frame === undefined) break;
    await pacer.until(frame.timeMs);
    if (startMs === undefined) attempt.started();
    target.write(frame.shifted(-(startMs ??= frame.timeMs)));
    for (const [key, text] of notices) target.notice(key, text);
    notices.clear();
    heads[index] = await renditions[index].take();
  }
  if (startMs === undefined) throw new Error("The HLS playlist has ended, with no audio or video that can be used");
  played.set(attempt.signal, endingOf(main.playlist));
}

async function openPlaylists(download: Download, client: WebClient): Promise<[PlaylistFollower, PlaylistFollower?]> {
  const playlist = await readPlaylist(download);
  if (playlist.kind === "media") return [new PlaylistFollower(client, download.url, playlist)];
  const open = async (uri: string) => await PlaylistFollower.open(client, resolveLink(uri, download.url));
  return await Promise.all([open(playlist.uri), playlist.audioUri === undefined ? undefined : open(playlist.audioUri)]);
}

/** Tells one finished playlist from another. Queries are left out, since they may differ at each request. */
function endingOf({ segments }: MediaPlaylist): string {
  const last = segments.at(-1);
  return JSON.stringify([last?.sequence, last?.durationMs, last?.uri.split("?", 1)[0]]);
}
