import { concatBytes } from "../../src/base/bytes.ts";
import type { Tag } from "./flv.ts";
import { getOk, httpUrl } from "./http.ts";
import { readPlaylist, type Segment } from "./playlist.ts";
import type { Peer } from "./rtmp_peer.ts";
import type { TestServer } from "./server.ts";

/** An HLS player that does only what the test tells it to. */
export async function enter(address: string, headers?: Record<string, string>) {
  const { text } = await getOk(address, headers);
  const url = new URL(text.trim().split("\n").at(-1)!, address);
  const bytesOf = async (uri: string) => (await getOk(new URL(uri, url))).bytes;
  return {
    url,
    text,
    bytesOf,
    playlist: async (directives = "") => readPlaylist((await getOk(url + directives)).text),
    /** The first playlist after a pause, whose numbers jump ahead. */
    resume: async () => readPlaylist((await getOk(url)).text, Infinity),
    movie: async (segments: Segment[]) =>
      concatBytes(await Promise.all([segments[0].map, ...segments.map(({ uri }) => uri!)].map(bytesOf))),
  };
}

/** Enters before the first frame is sent, so that the packager has them all. */
export async function enterFirst(server: TestServer, path: string, publisher: Peer, tags: Tag[]) {
  const entering = enter(httpUrl(server, path));
  await server.logged(/ plays /);
  publisher.send(...tags);
  await publisher.sync();
  return await entering;
}
