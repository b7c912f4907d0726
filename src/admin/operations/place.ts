import { DEFAULT_INSTANCE, splitPath } from "../../core/access/address.ts";
import type { Application } from "../../core/apps/application.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import type { StreamDirectory } from "../../core/live/stream_directory.ts";
import { compareText } from "./text.ts";

/** An application's folder, whether or not it can be loaded. */
export interface Folder {
  readonly host: VirtualHost;
  readonly name: string;
}

export function nameOfHost({ adaptorName, settings }: VirtualHost): string {
  return `${adaptorName}/${settings.name}`;
}

/** An instance by its name. Every name is one, since a client that asks for it would load it. */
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
    return this.application.commonStreams ?? this.instance?.streams;
  }

  /** With no script, an instance is the first part of its streams' keys, and the default instance sees them all. */
  get keyPrefix(): string {
    return this.application.hasScript || this.folders.length === 0 ? "" : `${this.name}/`.normalize();
  }

  get allowsDebug(): boolean {
    return this.instance?.allowDebug ?? this.application.settings.debug.isAllowed;
  }
}
