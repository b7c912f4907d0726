import { createHash } from "node:crypto";
import { Refusal } from "../../base/refusal.ts";
import { type EdgeSettings, type ServerAddress, urlOf, usualPort } from "../../config/settings/edge_settings.ts";
import { DEFAULT_VIRTUAL_HOST } from "../../config/settings/virtual_host_settings.ts";
import { chainedUrl } from "../../core/access/address.ts";
import { isLocal } from "../../core/access/locality.ts";
import type { Application, ApplicationHost } from "../../core/apps/application.ts";
import type { Edge } from "../../core/apps/placement.ts";
import type { Connecting } from "../../core/clients/client.ts";
import type { ClientSession } from "../../core/clients/session.ts";
import { parseRtmpUrl } from "../../protocols/rtmp/client/rtmp_url.ts";
import { Destination, type Self } from "./destination.ts";
import { Forwarder } from "./forwarder.ts";
import { Origins } from "./origins.ts";

/**
 * A worker reports often, since the console's figures depend on it. It keeps no client of a stopped instance, just as a
 * single server would not.
 */
export const WORKER_TIMING = { reportMs: 5000, bridgeMs: 0 };

/**
 * A virtual host whose applications run at an origin. It connects only to the origins in its settings, whatever a
 * client asks for.
 */
export class EdgeHost implements Edge {
  readonly forwarder: Forwarder;
  /** Keyed by the origins' URLs. There can be no more of them than the route table allows. */
  readonly routes: Map<string, Origins> = new Map();
  readonly #self: Self;
  readonly #host: ApplicationHost;
  readonly #settings: EdgeSettings;

  constructor(self: Self, host: ApplicationHost, settings: EdgeSettings) {
    this.forwarder = new Forwarder(host, self.role === "worker" ? WORKER_TIMING : undefined);
    this.#self = self;
    this.#host = host;
    this.#settings = settings;
    // The default route is made now, so that the console lists its origins before the first client comes.
    const usual = this.#routed("");
    if (usual.length > 0) this.#routeTo(usual);
  }

  get applications(): Application[] {
    return this.forwarder.standIns.filter(({ counts }) => counts.admitted > 0);
  }

  connect(connecting: Connecting): Promise<ClientSession> {
    const { info, args } = connecting;
    const isWorker = this.#self.role === "worker";
    const chained = isWorker ? undefined : chainedUrl(connecting.app);
    const addresses = chained === undefined ? this.#routed(info.url) : this.#listed(chained);
    if (addresses.length === 0) {
      const message = "This edge does not lead to that origin.";
      throw new Refusal("denied", message, { note: message });
    }
    const urls = addresses.map(urlOf).join(" ");
    const route = this.#routeTo(addresses);
    // A worker leaves this decision to the main process, which alone has read the application's settings.
    const trustsLoopback = isWorker || this.#host.settings.usual.security.trustsLoopback;
    return this.forwarder.connect(connecting, this.#prefixOf(urls), route, {
      app: chained === undefined ? connecting.app : parseRtmpUrl(chained).app,
      info: chained === undefined ? info : { ...info, url: info.url.replace(/^\w+:\/\/[^/]*\/\?/, "") },
      args,
      isLocal: trustsLoopback && isLocal(info),
    });
  }

  close(): Promise<void> {
    return this.forwarder.close();
  }

  #routeTo(addresses: readonly ServerAddress[]): Origins {
    const urls = addresses.map(urlOf).join(" ");
    let route = this.routes.get(urls);
    if (route === undefined) {
      const origins = addresses.map((address) => new Destination(this.#self, address, this.#settings.timeoutMs));
      this.routes.set(urls, route = new Origins(origins));
    }
    return route;
  }

  /**
   * A prefix that keeps apart streams of the same name from different origins. The default route has none, so that the
   * log shows plain names.
   */
  #prefixOf(urls: string): string {
    const { name } = this.#host.settings;
    const all = this.#settings.routes.flatMap(({ origin }) => origin ? [urlOf(origin)] : []).join(" ");
    if (urls === all && (name === DEFAULT_VIRTUAL_HOST || this.#self.role === "worker")) return "";
    return `//${createHash("sha256").update(`${name} ${urls}`).digest("hex").slice(0, 8)}/`;
  }

  /** The origins of the route entries that match the URL, up to the first entry that refuses clients. */
  #routed(url: string): ServerAddress[] {
    // `URL` drops port 80 from an `http:` address, so the scheme is swapped for one that it does not know.
    const asked = URL.parse(url.replace(/^\w+:/, "rtmp:"));
    const askedPort = Number(asked?.port || usualPort(/^rtmps:/i.test(url)));
    const origins = this.#settings.routes
      .filter(({ hostname, port = askedPort }) =>
        (hostname === undefined || hostname === asked?.hostname.toLowerCase()) && port === askedPort
      )
      .map(({ origin }) => origin);
    return origins.slice(0, origins.includes(undefined) ? origins.indexOf(undefined) : undefined)
      .filter((origin) => origin !== undefined);
  }

  #listed(chained: string): ServerAddress[] {
    try {
      const asked = urlOf(parseRtmpUrl(chained)).toLowerCase();
      return this.#settings.routes.flatMap(({ origin }) => origin && urlOf(origin) === asked ? [origin] : []).slice(
        0,
        1,
      );
    } catch {
      return [];
    }
  }
}
