import { Refusal } from "../base/refusal.ts";
import type { SecuritySettings } from "../config/settings/security_settings.ts";
import { hostFor } from "../config/settings/virtual_host_settings.ts";
import type { ClientInfo } from "../core/access/client_info.ts";
import { isLocal } from "../core/access/locality.ts";
import type { Adaptor } from "../core/apps/adaptor.ts";
import { listFiles } from "../core/storage/listing.ts";
import type { Exchange } from "../net/http/exchange.ts";
import { HttpViewer, infoOf } from "../protocols/common/http_viewer.ts";
import { sendEmbedded } from "./embedded_files.ts";

/** Where encoders are told to publish. */
export interface RtmpPort {
  readonly port: number;
  readonly isSecure: boolean;
}

/** Each address, and the embedded file that answers it. */
const PAGES: ReadonlyMap<string, string> = new Map([
  ["/", "welcome"],
  ["/samples/applications/live/livetest.html", "livetest"],
  ["/samples/applications/vod/vodtest.html", "vodtest"],
  ["/samples/HelloWorld.html", "HelloWorld"],
  ["/samples/chat.html", "chat"],
  ["/samples/ball.html", "ball"],
  ["/samples/meeting.html", "meeting"],
  ["/samples/messages.html", "messages"],
]);
/** `/PATH/publish`. The page is the same for every stream, and its offer passes the gates. */
const PUBLISH_PAGE = /^\/[^/]+\/.+\/publish$/;
const ASSETS: ReadonlyMap<string, string> = new Map([
  ["/afterglow.js", "web/afterglow.js"],
  ["/afterglow.d.ts", "src/web/browser/afterglow.d.ts"],
  ["/samples/style.css", "samples/pages/style.css"],
  ["/samples/icon.svg", "samples/pages/icon.svg"],
  ...["player", "publish", ...PAGES.values()].map((name) => [`/samples/${name}.js`, `web/${name}.js`] as const),
]);
/** These pages are trusted as this machine, and by domain lists that name the server, so no other site may frame them. */
const PAGE_HEADERS = {
  "Content-Security-Policy":
    "default-src 'self'; media-src 'self' blob:; base-uri 'none'; form-action 'self'; frame-ancestors 'self'",
};
/** A page from anywhere may import a module. */
const ASSET_HEADERS = { "Access-Control-Allow-Origin": "*" };
const JSON_HEADERS = { "Content-Type": "application/json", "Cache-Control": "no-store" };

/** The welcome page, the sample pages, and the modules that they use. */
export class Pages {
  readonly #adaptor: Adaptor;
  readonly #rtmp: RtmpPort;

  constructor(adaptor: Adaptor, rtmp: RtmpPort) {
    this.#adaptor = adaptor;
    this.#rtmp = rtmp;
  }

  /** Resolves to whether the address is one of its own. Rejects with a `Refusal`. */
  async serve(exchange: Exchange): Promise<boolean> {
    const { path } = exchange;
    if (PAGES.has(path)) await sendEmbedded(exchange, `samples/pages/${PAGES.get(path)}.html`, PAGE_HEADERS);
    else if (PUBLISH_PAGE.test(path)) await sendEmbedded(exchange, "samples/pages/publish.html", PAGE_HEADERS);
    else if (ASSETS.has(path)) await sendEmbedded(exchange, ASSETS.get(path)!, ASSET_HEADERS);
    else if (path === "/samples" || path === "/samples/") exchange.reply(302, { Location: "/#samples" });
    else if (path === "/samples/welcome.json") exchange.reply(200, JSON_HEADERS, JSON.stringify(this.#facts(exchange)));
    else if (path === "/samples/vodtest.json") {
      exchange.reply(200, JSON_HEADERS, JSON.stringify(await this.#files(exchange)));
    } else return false;
    return true;
  }

  #facts(exchange: Exchange): RtmpPort & { readonly needsKey: boolean } {
    const info = infoOf(exchange, "");
    const { security } = hostFor(this.#adaptor.settings.virtualHosts, info.url).usual;
    return { ...this.#rtmp, needsKey: security.needsPublishKey && !isTrusted(info, security) };
  }

  /** A name that is hard to guess may be all that keeps a file private, so strangers are told none. */
  async #files(exchange: Exchange): Promise<string[]> {
    using viewer = await HttpViewer.connect(this.#adaptor, exchange, { app: "vod", name: "", query: "" });
    const { info, instance: { application: { settings } } } = viewer.session.client;
    if (!isTrusted(info, settings.security)) {
      throw new Refusal("not-found", "Only the server's own machine has a list.");
    }
    return await listFiles(settings);
  }
}

function isTrusted(info: ClientInfo, { trustsLoopback }: SecuritySettings): boolean {
  return trustsLoopback && isLocal(info);
}
