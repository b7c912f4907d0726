import { Refusal } from "../../base/refusal.ts";
import { MP4_EXTENSIONS } from "../access/address.ts";
import type { ClientInfo } from "../access/client_info.ts";
import type { Publication } from "../live/live_stream.ts";
import type { PlayRequest, PlaySource } from "../playback/playlist.ts";
import type { Client } from "./client.ts";
import type { Peer } from "./peer.ts";
import type { Router } from "./router.ts";
import type { ClientSession } from "./session.ts";

/** The stream that a URL names. All three members are still percent-encoded. */
export interface StreamPath {
  /** `application[/instance]`. */
  readonly app: string;
  readonly name: string;
  readonly query: string;
}

/** What a protocol knows of its client. The host in `url` chooses the virtual host, which is otherwise the default one. */
export type Who = Pick<ClientInfo, "ip" | "localIp" | "protocol"> & Partial<ClientInfo>;

/** Splits `/application/[instance/]name` as ffmpeg splits an RTMP URL: of three elements or more, the second is the instance. */
export function parseStreamPath(path: string, query: string): StreamPath {
  const elements = path.split("/").filter(Boolean);
  if (elements.length < 2) throw new Refusal("bad-name", "The URL needs an application and a stream name.");
  const app = elements.splice(0, elements.length > 2 ? 2 : 1).join("/");
  return { app, name: elements.join("/"), query };
}

/**
 * A client that names one stream in its URL, to publish or to play it, as it does in every protocol but RTMP. Each method
 * that waits passes all of the gates, and rejects with a `Refusal`.
 */
export class StreamSession {
  readonly #session: ClientSession;
  readonly #name: string;
  #publication: Publication | undefined;
  #isClosed = false;

  private constructor(session: ClientSession, { name, query }: StreamPath) {
    this.#session = session;
    // Without a script, the core already reads the connection's query as the stream's.
    this.#name = withQuery(query === "" ? name : withFormat(name), session.isScripted ? query : "");
  }

  static async connect(router: Router, path: StreamPath, who: Who, peer: Peer): Promise<StreamSession> {
    const info = {
      url: `${who.protocol}://${who.localIp.includes(":") ? `[${who.localIp}]` : who.localIp}/${path.app}`,
      agent: "",
      pageUrl: "",
      swfUrl: "",
      ...who,
    };
    return new StreamSession(await router.connect({ app: withQuery(path.app, path.query), info, peer }), path);
  }

  get client(): Client {
    return this.#session.client;
  }

  /** A publisher whose name is taken over by another is disconnected. */
  async publish(): Promise<Publication> {
    this.#checkOpen();
    this.#publication = await this.#session.publish(this.#name, "live", () => this.client.peer.close("disconnect"));
    if (this.#isClosed) this.#publication.end("lost");
    this.#checkOpen();
    return this.#publication;
  }

  /** Resolves to the live stream or the file, which `playSource` can send. */
  async play(from: PlayRequest["from"] = "any"): Promise<PlaySource> {
    this.#checkOpen();
    const source = await this.#session.play({ name: this.#name, from, lengthMs: Infinity });
    this.#checkOpen();
    return source;
  }

  /** A publication that has not been ended by now counts as lost, so its viewers wait for the encoder to come back. */
  close(): void {
    this.#isClosed = true;
    this.#publication?.end("lost");
    this.client.leave();
  }

  #checkOpen(): void {
    if (this.#isClosed) throw new Refusal("denied", "The client was disconnected.");
  }
}

function withQuery(path: string, query: string): string {
  return query === "" ? path : `${path}?${query}`;
}

/** Without a format prefix, the core would also try to read the name as the rest of a query that ffmpeg has split. */
function withFormat(name: string): string {
  if (/(^|\/)(flv|mp3|mp4|id3)(:|%3a)/i.test(name)) return name;
  const extension = name.slice(name.lastIndexOf(".")).toLowerCase();
  return `${MP4_EXTENSIONS.includes(extension) ? "mp4" : extension === ".mp3" ? "mp3" : "flv"}:${name}`;
}
