import { memory } from "../../base/memory_budget.ts";
import { publishedOnDemand, type RelayAttempt, type Remote } from "../../core/jobs/connector.ts";
import type { Publication } from "../../core/live/live_stream.ts";
import { isFlv } from "../../media/flv/tags.ts";
import type { Protocol } from "../common/protocol.ts";
import { pullFlv } from "./flv_pull.ts";
import { type PlayedPlaylists, pullHls } from "./hls_pull.ts";
import { isPlaylist, SIGNATURE_BYTES } from "./playlist.ts";
import { endpointOf, WebClient } from "./web_client.ts";

/** Pulls HTTP-FLV and HLS from other servers. It serves nothing. */
export const HTTP_PULL: Protocol = {
  name: "http-pull",
  connectors: { http: httpRemote, https: httpRemote },
  serve: () => ({}),
};

function httpRemote(text: string): Remote {
  const url = URL.parse(text);
  if (url === null) throw new TypeError("The URL should look like http[s]://host[:port]/path");
  url.hash = "";
  const played: PlayedPlaylists = new WeakMap();
  return { ...endpointOf(url), id: url.href, pull: (claim, attempt) => pull(url, claim, attempt, played) };
}

async function pull(url: URL, claim: () => Publication, attempt: RelayAttempt, played: PlayedPlaylists): Promise<void> {
  const target = publishedOnDemand(claim);
  using client = new WebClient(url, attempt);
  attempt.meter(client);
  memory.add(client);
  try {
    const download = await client.get(url);
    const head = await download.peek(SIGNATURE_BYTES);
    if (isFlv(head)) await pullFlv(download, client, target, attempt);
    else if (isPlaylist(head)) await pullHls(download, client, target, attempt, played);
    else throw new Error("What the server sends is neither FLV nor an HLS playlist");
  } catch (error) {
    target.end(attempt.signal.aborted ? "stopped" : "lost");
    throw client.signal.aborted ? client.signal.reason : error;
  } finally {
    memory.remove(client);
  }
  target.end("stopped");
  throw new Error("The stream has ended");
}
