/**
 * What a client, a job or a script can reach of the parts that contain it. The classes in `core/apps` implement these
 * interfaces, so that what they own need not import them.
 */

import type { Quota } from "../../base/quota.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { VirtualHostSettings } from "../../config/settings/virtual_host_settings.ts";
import type { Log } from "../../log/log.ts";
import type { LogPlace, ServerLogs } from "../../log/server_logs.ts";
import type { Guard } from "../access/guard.ts";
import type { ApplicationPlugins, Plugins } from "../access/plugins.ts";
import type { Counts } from "../events/counts.ts";
import type { Events } from "../events/events.ts";
import type { Connectors } from "../jobs/connector.ts";
import type { JobScope } from "../jobs/job_plan.ts";
import type { JobRegistry } from "../jobs/registry.ts";
import type { Transcoder } from "../renditions/transcoder.ts";
import type { ObjectStore } from "../shared/object_store.ts";
import type { Library, Storage } from "../storage/library.ts";
import type { StreamUses } from "./stream_uses.ts";

/** What all of a server's virtual hosts share. */
export interface Services {
  readonly storage: Storage;
  readonly guard: Guard;
  readonly plugins: Plugins;
  readonly connectors: Connectors;
  readonly transcoder: Transcoder;
  readonly logs: ServerLogs;
  readonly events: Events;
}

export interface HostContext {
  readonly settings: VirtualHostSettings;
  readonly services: Services;
  readonly logPlace: Pick<LogPlace, "adaptor" | "virtualHost">;
  readonly events: Events;
  readonly counts: Counts;
  /** The limits on live streams and on shared objects, over all of its applications. */
  readonly streams: Quota;
  readonly sharedObjects: Quota;
}

export interface ApplicationContext {
  readonly name: string;
  readonly host: HostContext;
  readonly settings: ApplicationSettings;
  readonly hasScript: boolean;
  readonly log: Log;
  readonly events: Events;
  readonly counts: Counts;
  readonly plugins: ApplicationPlugins;
  readonly library: Library;
  readonly objects: ObjectStore;
  readonly jobs: JobRegistry;
}

export interface InstanceContext extends JobScope {
  readonly name: string;
  readonly application: ApplicationContext;
  readonly uses: StreamUses;
}
