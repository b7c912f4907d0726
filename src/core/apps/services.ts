import type { Quota } from "../../base/quota.ts";
import type { ServerLogs } from "../../log/server_logs.ts";
import type { Guard } from "../access/guard.ts";
import type { Plugins } from "../access/plugins.ts";
import type { Storage } from "../storage/library.ts";
import type { Placement } from "./placement.ts";
import type { Scripting } from "./script.ts";

/** What all of a server's virtual hosts share. */
export interface Services {
  readonly scripting: Scripting;
  readonly runsScripts: boolean;
  readonly storage: Storage;
  readonly guard: Guard;
  readonly plugins: Plugins;
  readonly logs: ServerLogs;
  readonly connections: Quota;
  readonly maxUrlChars: number;
  readonly placement: Placement;
}
