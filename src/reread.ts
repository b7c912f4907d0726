import { basename } from "node:path";
import { loadRootSettings, type RootOptions } from "./config/settings/root_settings.ts";
import { changedFiles, type Snapshot, withSnapshot } from "./config/snapshot.ts";
import { ConfigError } from "./config/text_file.ts";
import { applicationNames } from "./core/apps/application_folders.ts";
import type { VirtualHost } from "./core/apps/virtual_host.ts";
import { getLog, messageOf } from "./log/log.ts";
import type { ServerLogs } from "./log/server_logs.ts";

export interface Running {
  readonly rootOptions: RootOptions;
  /** `conf/` as it was when the server started. */
  readonly snapshot: Snapshot;
  readonly logs: ServerLogs;
  readonly hosts: readonly VirtualHost[];
}

const log = getLog("server");

/**
 * What SIGHUP does: it reopens the logs with their present settings, loads the applications' settings, and names the
 * files whose changes need a restart. Keys, logins and certificates follow their files without it.
 */
export async function reread({ rootOptions, snapshot, logs, hosts }: Running): Promise<void> {
  const present: Snapshot = {};
  try {
    logs.reopen((await withSnapshot(present, () => loadRootSettings(rootOptions, () => {}))).logs);
    for (const path of changedFiles(snapshot, present)) {
      if (basename(path).toLowerCase() !== "logger.xml") log.warning(`${path} has changed: restart to apply all of it`);
    }
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    logs.reopen();
    log.warning(`The settings in use are kept, and a restart would fail. ${error.message}`);
  }
  for (const host of hosts.filter(({ edge }) => edge === undefined)) {
    const names = await applicationNames(host.settings).catch((error) => void log.warning(messageOf(error)));
    for (const name of names ?? []) await host.refresh(name);
  }
  log.info("Reopened the logs, and reread the settings");
}
