/** How the core reaches an application's script, without knowing what runs it. */

import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { SandboxSettings } from "../../config/settings/sandbox_settings.ts";
import type { Log } from "../../log/log.ts";
import type { FilePolicy } from "../storage/library.ts";
import type { Instance, InstanceScript } from "./instance.ts";

export interface ScriptedFolder {
  readonly name: string;
  readonly folder: string;
  readonly sandbox: SandboxSettings;
  readonly log: Log;
  settings(): ApplicationSettings;
  /** Has the server read the application's settings again, if they have changed. */
  refresh(): Promise<void>;
}

export interface Scripting {
  /** Throws a `ConfigError` for a script that cannot be run, so that its application is never served without its gates. */
  hasScript(name: string, folder: string, isStockService: boolean): Promise<boolean>;
  open(application: ScriptedFolder): Promise<ApplicationScript>;
}

export interface ApplicationScript {
  readonly filePolicy: FilePolicy;
  readonly processId: number | undefined;
  /** The running script has a publish gate, which takes the place of the publish key. */
  readonly hasPublishGate: boolean;
  start(instance: Instance): InstanceScript;
  /** Why the script does not run, as the log has it. While this is set, clients are refused. */
  readonly failure: string | undefined;
  /** Why the last reload failed, for as long as the version before it runs on. */
  readonly reloadFailure: string | undefined;
  /** Runs the script's present files in every instance, and keeps the clients. Resolves to why, if that fails. */
  reload(): Promise<string | undefined>;
  /** Brings `failure` up to date with the files. A script that is running is left alone. */
  examine(): Promise<void>;
  close(): Promise<void>;
}
