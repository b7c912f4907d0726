import { isAmfObject } from "../../base/amf/values.ts";
import { Refusal } from "../../base/refusal.ts";
import { type ServerAddress, urlOf } from "../../config/settings/edge_settings.ts";
import type { ClientInfo, Hop } from "../../core/access/client_info.ts";
import { type Claim, HOP_VERSION, proofOf } from "../../core/access/hop.ts";
import { isBrowser } from "../../core/access/locality.ts";
import { getLog } from "../../log/log.ts";
import { type ClientOptions, RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import { HOP_FIELD, refusalIn, type Welcome } from "../../protocols/rtmp/wire/edge_protocol.ts";
import { StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";

/** How this server introduces itself to other servers. */
export interface Self extends Pick<Hop, "role" | "name"> {
  readonly id: string;
  readonly secret: string | undefined;
}

/** A connection to make on a client's behalf. */
export interface ProxyRequest {
  /** `application[/instance][?query]`, with an encoder's login. */
  readonly app: string;
  readonly info: ClientInfo;
  readonly args: readonly unknown[];
  /** Whether the client is on this machine, which can spare it the publish key. */
  readonly isLocal: boolean;
  readonly feed?: Hop["feed"];
}

export type LinkOptions = Pick<ClientOptions, "signal" | "isAmf3" | "silenceMs" | "onCall" | "onNotice" | "prepare">;

export interface Reached {
  readonly connection: RtmpClient;
  readonly welcome: Welcome;
}

/** Finds the server that a request should go to, which may change. */
export interface Route {
  /** Rejects with the server's `Refusal`, or with one of our own if no server can be reached. */
  reach(proxied: ProxyRequest, options: LinkOptions): Promise<Reached>;
}

const log = getLog("server");

/** Another Afterglow server, and our connections to it. */
export class Destination {
  readonly url: string;
  readonly connections: Set<RtmpClient> = new Set();
  readonly #self: Self;
  readonly #address: ServerAddress;
  readonly #timeoutMs: number;
  #hasWarned = false;

  constructor(self: Self, address: ServerAddress, timeoutMs: number) {
    this.url = urlOf(address);
    this.#self = self;
    this.#address = address;
    this.#timeoutMs = timeoutMs;
  }

  /** Rejects with a `Refusal` if the server answers with one, and with another error if it cannot be reached. */
  async connect(proxied: ProxyRequest, options: LinkOptions): Promise<Reached> {
    const { app, info, args } = proxied;
    const connection = await RtmpClient.connect({ ...this.#address, origin: this.url, app }, {
      ...options,
      args,
      agent: info.agent,
      handshakeTimeoutMs: this.#timeoutMs,
      fields: (challenge) => ({
        // The client's own URL is passed on, because its host name selects the virtual host there too.
        tcUrl: info.url,
        pageUrl: info.pageUrl,
        // A browser has no SWF, so its page stands in for one. A server without our secret cannot tell that it is a
        // browser.
        swfUrl: isBrowser(info) ? info.pageUrl : info.swfUrl,
        [HOP_FIELD]: this.#introduce(proxied, challenge),
      }),
    }).catch((error) => {
      if (!(error instanceof StatusError) || error.code !== "NetConnection.Connect.Rejected") throw error;
      throw refusalIn(error.info) ?? this.#foreign();
    });
    const welcome = connection.welcome[HOP_FIELD];
    if (!isAmfObject(welcome)) {
      connection.cut();
      throw this.#foreign();
    }
    if (this.#self.secret !== undefined && welcome.isProven !== true) {
      this.#warnOnce(`${this.url} does not have this server's secret, and takes it for an ordinary client`);
    }
    this.connections.add(connection);
    connection.closed.then(() => this.connections.delete(connection));
    return { connection, welcome: { isProven: welcome.isProven === true, isScripted: welcome.isScripted === true } };
  }

  /** Cuts all connections as if they were lost, so that each reconnects to whichever server is now the right one. */
  abandon(): void {
    for (const connection of this.connections) connection.cut(new Error(`${this.url} has been replaced`));
  }

  #introduce({ app, info, isLocal, feed }: ProxyRequest, challenge: Uint8Array): { claim: string; proof: string } {
    const { id, role, name, secret } = this.#self;
    const { ip, protocol, swfUrl, firstAdmittedAtMs, isEncoder = false, hop } = info;
    const claim = JSON.stringify(
      {
        version: HOP_VERSION,
        via: [...hop?.via ?? [], id],
        role,
        name,
        app,
        isLocal,
        isEncoder,
        // A worker is part of its node, so it keeps another node's choice of that node.
        isPlaced: role === "node" || (role === "worker" && hop?.isPlaced === true),
        feed,
        client: feed?.key === undefined ? { ip, protocol, swfUrl, firstAdmittedAtMs } : undefined,
      } satisfies Claim,
    );
    return { claim, proof: secret === undefined ? "" : proofOf(secret, challenge, claim) };
  }

  #foreign(): Refusal {
    this.#warnOnce(`${this.url} is not an Afterglow server; a handler can relay a stream from one that is not`);
    return new Refusal("failed", "The origin is not an Afterglow server.");
  }

  #warnOnce(problem: string): void {
    if (!this.#hasWarned) log.warning(problem);
    this.#hasWarned = true;
  }
}
