import type { Traffic } from "../events/counts.ts";
import type { LiveStream, Publication } from "../live/live_stream.ts";

/** One connection of a relay. The relay makes another if this one fails. */
export interface RelayAttempt {
  /** Ends the connection. */
  readonly signal: AbortSignal;
  /** Says that the other server has accepted the stream's name. */
  started(): void;
  /** Logs something wrong with the media that arrives. */
  warn(problem: string): void;
  /** Counts the connection's bytes as the traffic of the job and of its instance, until the attempt is over. */
  meter(connection: { readonly traffic: Traffic }): void;
  /** Throws if the job's owner may not reach this server. Call it before following a redirect or a link. */
  checkReach(server: Endpoint): void;
}

/** A server that a relay connects to. */
export interface Endpoint {
  /** Scheme, host and port: the part of the URL that is safe to show. */
  readonly origin: string;
  readonly hostname: string;
  readonly port: number;
}

/**
 * A stream on another server. `push` and `pull` go on until the signal aborts. They reject if the connection fails, with
 * a message that quotes no part of the URL but its origin.
 */
export interface Remote extends Endpoint {
  /** The same for all spellings of one URL. It may hold a key. */
  readonly id: string;
  /** Left out by a protocol that can only be pulled from. */
  push?(stream: LiveStream, attempt: RelayAttempt): Promise<void>;
  /** `claim` puts the stream on air, so call it only when media arrives. */
  pull(claim: () => Publication, attempt: RelayAttempt): Promise<void>;
}

/** Reads a URL of its protocol, and throws a `TypeError` that says what is wrong with a bad one. */
export type Connector = (url: string) => Remote;

/** By the scheme of the URL, such as `rtmps`. */
export type Connectors = ReadonlyMap<string, Connector>;

/** Throws a `TypeError` for a URL that no protocol can use. */
export function remoteOf(connectors: Connectors, url: string): Remote {
  const connector = connectors.get(url.trim().split(":", 1)[0].toLowerCase());
  if (connector !== undefined) return connector(url);
  const schemes = [...connectors.keys()].map((scheme) => `${scheme}://`).join(" or ");
  throw new TypeError(`The URL should look like rtmp://host[:port]/application/name, and start with ${schemes}`);
}

/** A target that takes its stream's name at the first packet, and again at the first packet after each `end`. */
export function publishedOnDemand(claim: () => Publication): Publication {
  let publication: Publication | undefined;
  return {
    write: (packet) => (publication ??= claim()).write(packet),
    notice: (key, text) => (publication ??= claim()).notice(key, text),
    end(how) {
      const ending = publication;
      publication = undefined;
      ending?.end(how);
    },
  };
}
