import {
  addressesInApplication,
  addressInInstance,
  DEFAULT_INSTANCE,
  splitPath,
  type StreamAddress,
} from "../../core/access/address.ts";
import type { Application } from "../../core/apps/application.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import type { StreamUses } from "../../core/clients/stream_uses.ts";
import type { StreamDirectory } from "../../core/live/stream_directory.ts";
import type { Log } from "../../log/log.ts";
import { compareText } from "./text.ts";

/** An application's folder, whether or not it can be loaded. */
export interface Folder {
  readonly host: VirtualHost;
  readonly name: string;
}

export function nameOfHost({ adaptorName, settings }: VirtualHost): string {
  return `${adaptorName}/${settings.name}`;
}

/** An instance, whether or not it is loaded. Any name will do, since a client that asked for it would load it. */
export class Place {
  readonly name: string;

  constructor(readonly host: VirtualHost, readonly application: Application, readonly folders: readonly string[]) {
    this.name = folders.join("/") || DEFAULT_INSTANCE;
  }

  /** Throws a `Refusal` for a name that no instance can have. */
  static named(host: VirtualHost, application: Application, name: string): Place {
    const folders = splitPath(name);
    while (folders[0] === DEFAULT_INSTANCE) folders.shift();
    return new Place(host, application, folders);
  }

  /** Those that are loaded, the default one first. */
  static allOf(host: VirtualHost, application: Application): Place[] {
    return [...application.instances.values()].filter(({ closing }) => closing === undefined)
      .map(({ folders }) => new Place(host, application, folders))
      .sort((a, b) => Math.sign(a.folders.length) - Math.sign(b.folders.length) || compareText(a.name, b.name));
  }

  get instance(): Instance | undefined {
    const instance = this.application.instances.get(this.name);
    return instance?.closing === undefined ? instance : undefined;
  }

  get streams(): StreamDirectory | undefined {
    return (this.application.shared ?? this.instance)?.streams;
  }

  get uses(): StreamUses | undefined {
    return (this.application.shared ?? this.instance)?.uses;
  }

  get log(): Log {
    return (this.instance ?? this.application).log;
  }

  /** Reads a stream's name as a client of this instance would mean it. Throws a `Refusal` for a bad one. */
  addressOf(name: string): StreamAddress {
    const { application, folders } = this;
    return application.hasScript
      ? addressInInstance(folders, name)
      : addressesInApplication({ application: application.name, instance: folders, query: "" }, name)[0];
  }

  /** With no script, an instance is the first part of its streams' keys, and the default instance sees them all. */
  get keyPrefix(): string {
    return this.application.hasScript || this.folders.length === 0 ? "" : `${this.name}/`.normalize();
  }

  get allowsDebug(): boolean {
    return this.instance?.allowDebug ?? this.application.settings.debug.isAllowed;
  }
}
