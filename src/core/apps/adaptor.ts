import { Refusal } from "../../base/refusal.ts";
import type { AdaptorSettings } from "../../config/settings/adaptor_settings.ts";
import { hostFor } from "../../config/settings/virtual_host_settings.ts";
import { parseConnectAddress, unchained } from "../access/address.ts";
import { cutLogin } from "../access/encoder_login.ts";
import { introduced, isGateless } from "../access/hop.ts";
import type { ConnectRequest, Router, ServerMethod } from "../clients/router.ts";
import type { ClientSession } from "../clients/session.ts";
import { type HostServices, VirtualHost } from "./virtual_host.ts";

/** The virtual hosts behind one set of ports. */
export class Adaptor implements Router {
  /** The default one is first. */
  readonly hosts: readonly VirtualHost[];
  readonly methods: Map<string, ServerMethod> = new Map();
  readonly #services: HostServices;

  constructor(readonly settings: AdaptorSettings, services: HostServices) {
    this.#services = services;
    this.hosts = settings.virtualHosts.map((host) => new VirtualHost(settings.name, host, services));
  }

  async start(): Promise<void> {
    for (const host of this.hosts) await host.start();
  }

  async connect({ app, info: given, args = [], peer, introduction }: ConnectRequest): Promise<ClientSession> {
    const { guard, maxUrlChars, placement } = this.#services;
    const [path, login] = cutLogin(app);
    let info = { ...given, url: cutLogin(given.url)[0] };
    const host = this.hosts[this.settings.virtualHosts.indexOf(hostFor(this.settings.virtualHosts, info.url))];
    try {
      if (Math.max(path.length, info.url.length) > maxUrlChars) {
        throw new Refusal("bad-name", `A URL may have at most ${maxUrlChars} characters.`);
      }
      if (introduction !== undefined) info = introduced(info, app, introduction, placement.identity);
      if (!isGateless(info)) await guard.checkAddress(this.settings.addresses, info.ip, "connect");
      const address = parseConnectAddress(host.edge === undefined ? path : unchained(path));
      return await host.connect({ app, address, info, login, args, peer });
    } catch (error) {
      if (error instanceof Refusal && !error.details.isLoginStep) {
        host.counts.refused++;
        const application = path.split(/[/?]/).find(Boolean);
        host.events.emit({ type: "refused", action: "connect", info, refusal: error }, {
          ...host.events.place,
          application,
        });
      }
      throw error;
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.hosts.map((host) => host.close()));
  }
}
