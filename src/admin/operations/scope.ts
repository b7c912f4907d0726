import { type OtherServer, otherServers, type Owned, ownedInCluster } from "../../cluster/status.ts";
import { splitPath } from "../../core/access/address.ts";
import type { Application } from "../../core/apps/application.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import { quote } from "../../log/log.ts";
import { masked } from "../../log/secrets.ts";
import type { Login } from "../access/logins.ts";
import type { Gauge } from "../monitor/gauge.ts";
import { AdminError, missing } from "../problem.ts";
import type { AdminContext } from "./admin_context.ts";
import { type Folder, nameOfHost, Place } from "./place.ts";

/** The server as one administrator may see it. Every operation finds its subject through this. */
export class Scope {
  /** The default one is first. */
  readonly hosts: readonly VirtualHost[];
  readonly isWholeServer: boolean;

  constructor(readonly admin: AdminContext, readonly login: Login) {
    const { virtualHost } = login.account;
    this.isWholeServer = virtualHost === undefined;
    this.hosts = admin.monitor.hosts.filter((host) => this.isWholeServer || nameOfHost(host) === virtualHost);
  }

  get gauge(): Gauge {
    return this.isWholeServer ? this.admin.monitor.server : this.admin.monitor.gaugeOf(this.hosts[0]);
  }

  /** They are the whole server's business. */
  get otherServers(): OtherServer[] {
    return this.isWholeServer ? otherServers(this.admin.topology, this.hosts) : [];
  }

  get owned(): Owned[] {
    return this.isWholeServer ? ownedInCluster(this.admin.topology) : [];
  }

  /** How the log names who acts. */
  get actor(): string {
    return `The administrator ${quote(this.login.account.name)}`;
  }

  /** By `adaptor/host` or by the host's name alone. Another's host looks like one that does not exist. */
  host(name: string | undefined): VirtualHost {
    return this.hosts.find((host) => name === undefined || name === nameOfHost(host) || name === host.settings.name) ??
      missing(`There is no virtual host ${quote(name!)}.`);
  }

  /** All of them, unless one is named. */
  hostsOf(name: string | undefined): readonly VirtualHost[] {
    return name === undefined ? this.hosts : [this.host(name)];
  }

  /** Their scripts have been examined too, so that one that cannot be loaded shows before a client finds out. */
  async folders(hosts: readonly VirtualHost[]): Promise<Folder[]> {
    const { catalogue } = this.admin;
    const lists = await Promise.all(hosts.map((host) => catalogue.namesOf(host)));
    await catalogue.examine(hosts.flatMap(({ applications }) => applications));
    return hosts.flatMap((host, at) => lists[at].map((name) => ({ host, name })));
  }

  /** With `isFresh` it is read from the disk now, and otherwise at most a few seconds ago. */
  async folder(host: VirtualHost, name: string, isFresh = false): Promise<Folder> {
    if (!isFresh && (await this.admin.catalogue.namesOf(host)).includes(name)) return { host, name };
    // A name that is not one element of a path is not looked for.
    if (splitPath(name)[0] === name) await host.refresh(name);
    if (host.loaded(name) === undefined && host.failureOf(name) === undefined) {
      missing(`There is no application ${quote(name)}.`);
    }
    return { host, name };
  }

  async application(host: VirtualHost, name: string, isFresh = false): Promise<Application> {
    await this.folder(host, name, isFresh);
    const application = host.loaded(name);
    if (application !== undefined) return application;
    throw new AdminError(
      "conflict",
      `The application ${quote(name)} cannot be loaded. ${masked(host.failureOf(name) ?? "")}`,
    );
  }

  async place(host: VirtualHost, application: string, instance: string, isFresh = false): Promise<Place> {
    return Place.named(host, await this.application(host, application, isFresh), instance);
  }
}
