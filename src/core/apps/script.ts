import type { SandboxSettings } from "../../config/settings/sandbox_settings.ts";
import type { Log } from "../../log/log.ts";
import type { StreamAddress } from "../access/address.ts";
import type { FilePolicy } from "../storage/library.ts";
import type { Client } from "./client.ts";
import type { Instance } from "./instance.ts";

export type PublishMode = "live" | "record" | "append";

export interface ScriptedFolder {
  readonly name: string;
  readonly folder: string;
  readonly sandbox: SandboxSettings;
  readonly log: Log;
  /** Has the server read the application's settings again, if they have changed. */
  refresh(): Promise<void>;
}

/** How the core reaches scripts, without knowing what runs them. */
export interface Scripting {
  /** Throws a `ConfigError` for a script that cannot be run, so that its application is never left open. */
  hasScript(name: string, folder: string, isStockService: boolean): Promise<boolean>;
  open(application: ScriptedFolder): Promise<ApplicationScript>;
}

export interface ApplicationScript {
  readonly filePolicy: FilePolicy;
  readonly processId: number | undefined;
  start(instance: Instance): InstanceScript;
  /** Runs the script's present files in every instance, and keeps the clients. Resolves to false if the old ones run on. */
  reload(): Promise<boolean>;
  close(): Promise<void>;
}

/** The gates reject with a `Refusal`. */
export interface InstanceScript {
  connect(client: Client, args: readonly unknown[]): Promise<void>;
  /** For every client that was offered to `connect`, admitted or not. */
  disconnect(client: Client): void;
  publish(client: Client, address: StreamAddress, mode: PublishMode): Promise<PublishAdmission>;
  /** Resolves to the stream to play, which the script may have renamed. */
  play(client: Client, address: StreamAddress): Promise<StreamAddress>;
  /** Resolves to nothing if the client has no such method. */
  call(client: Client, method: string, args: readonly unknown[]): Promise<{ readonly value: unknown } | undefined>;
  /** Asked of an instance that has been idle for its time. */
  mayUnload(): Promise<boolean>;
  /** Tells the script that the instance is stopping, and ends what it started. */
  stop(): Promise<void>;
}

export interface PublishAdmission {
  /** The script may have renamed it. */
  readonly address: StreamAddress;
  /** The script has a publish gate of its own, which stands in for the publish key. */
  readonly isGated: boolean;
  /** The client has the name. Resolves when the script has started what it wanted to, before any media flows. */
  started(): Promise<void>;
  /** It is over, or it never started. */
  ended(): void;
}
