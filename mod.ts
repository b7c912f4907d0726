/**
 * Afterglow, a programmable RTMP media server. Imported, this is the library; run, it is the command line.
 *
 * @module
 */

import { main } from "./src/cli/main.ts";

export { connect } from "./src/protocols/rtmp/client/connect.ts";
export type { Connection, ConnectOptions, Methods } from "./src/protocols/rtmp/client/connection.ts";
export type {
  Application,
  ApplicationStats,
  Client,
  ClientStats,
  Job,
  PlayItem,
  PublishRequest,
  Rendition,
  SharedObject,
  Stream,
  StreamRequest,
  Track,
} from "./src/scripting/api.ts";
export type {
  AccessRequest,
  AuthorizationRequest,
  FileAnswer,
  FileRequest,
  PluginClient,
  PluginScope,
} from "./src/scripting/plugins/api.ts";
export { type Server, type ServerOptions, startServer } from "./src/server.ts";

if (import.meta.main) await main(Deno.args);
