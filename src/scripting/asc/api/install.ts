import type { Traffic } from "../../../core/events/counts.ts";
import type { Handlers } from "../../bridge/channel.ts";
import type { ToSandbox } from "../../bridge/messages.ts";
import { installEngineTraits } from "../runtime/engine_traits.ts";
import type { Environment } from "../runtime/environment.ts";
import { installLog } from "../runtime/log.ts";
import { invokeRemotely } from "../runtime/remote_calls.ts";
import { installLoadVars } from "../web/load_vars.ts";
import { installXmlSocket } from "../web/xml_socket.ts";
import { installXml } from "../xml/dom.ts";
import { ScriptApplication } from "./application.ts";
import { installFile } from "./file.ts";
import { installGlobals } from "./globals.ts";
import { installNetConnection } from "./net_connection.ts";
import { installNetStream } from "./net_stream.ts";
import { SharedObjects } from "./shared_object.ts";
import { type ScriptStream, Streams } from "./stream.ts";

type InstanceHandlers = Omit<
  Handlers<ToSandbox>,
  "ping" | "load" | "ask" | "start" | "streamChanged" | "viewerChanged" | "live" | "offline"
>;

/** Defines FMS's classes in a realm, and returns the handlers that turn the server's messages into their events. */
export function installApi(environment: Environment, name: string): InstanceHandlers {
  installEngineTraits(environment.realm);
  for (const install of [installGlobals, installFile, installXml, installLoadVars, installXmlSocket, installLog]) {
    install(environment);
  }
  const connections = installNetConnection(environment);
  const streams = new Streams(environment, connections);
  const relays = installNetStream(environment, connections, streams);
  const objects = new SharedObjects(environment, connections);
  const application = new ScriptApplication(environment, name, (value) => connections.class.stateOf(value));
  /** The clients that have asked to publish, by ticket. `stream` is set once publishing has begun. */
  const publishers = new Map<number, { client: string; name: string; query: string; stream?: ScriptStream }>();
  const announce = (event: string, client: string, stream: ScriptStream) =>
    environment.emit(environment.application, event, application.clients.get(client)?.self, stream.self);
  const admit = (client: string) => ({ isAdmitted: application.clients.get(client)?.isDismissed === false });

  return {
    connect: (facts, args) => application.connect(facts, args),
    disconnect: ({ client }, [traffic]) => application.disconnect(client, traffic as Traffic),
    call: ({ client, method }, args) => application.call(client, method, args),
    idle: () => application.askToStop("Application.GC"),
    stop() {
      application.stop();
      objects.flush();
    },
    end: () => environment.stop(),

    play: ({ client }) => admit(client),
    // FMS's `onPublish` is only a notification, so the script is not asked here.
    publish({ ticket, client, name, query }) {
      publishers.set(ticket, { client, name, query });
      return admit(client);
    },
    published({ ticket }) {
      const publisher = publishers.get(ticket);
      if (publisher === undefined) return;
      const stream = publisher.stream = streams.get(publisher.name);
      stream.query = publisher.query;
      stream.setOnAir(true);
      announce("onPublish", publisher.client, stream);
      streams.wentOnAir(stream);
    },
    unpublish({ ticket, client, name }) {
      // If the ticket is unknown, publishing began before the script was restarted.
      const stream = publishers.get(ticket)?.stream ?? (name === undefined ? undefined : streams.get(name));
      publishers.delete(ticket);
      if (stream === undefined || !application.clients.has(client)) return;
      announce("onUnpublish", client, stream);
      if (!publishers.values().some((other) => other.stream === stream)) streams.wentOffAir(stream);
    },
    jobChanged: ({ job, state, error }) =>
      typeof job === "number" && streams.jobs.get(job)?.jobChanged(job, state, error),
    streamStatus: ({ stream }, [info]) => streams.get(stream).status(info),
    relayStatus: ({ relay }, [info]) => relays.get(relay)?.status(info),

    objectChanged: ({ object, keys }, values) => objects.open.get(object)?.changed(keys, values),
    objectCleared: ({ object }) => objects.open.get(object)?.mirror.cleared(),
    objectTaken: ({ object }) => objects.open.get(object)?.mirror.taken(),
    objectSynced: ({ object }, [list]) => environment.deliver(objects.open.get(object)?.self, "onSync", list),
    objectStatus: ({ object }, [info]) => environment.status(objects.open.get(object)?.self, info),
    objectSent({ object, method }, args) {
      const target = objects.open.get(object)?.self;
      try {
        if (target !== undefined) invokeRemotely(environment, target, method, args);
      } catch {
        // The error has been logged, and nobody is waiting for an answer.
      }
    },

    remoteCall: ({ remote, method }, args) => connections.open.get(remote)?.answer(method, args),
    remoteStatus({ remote }, [info]) {
      const connection = connections.open.get(remote);
      if (connection !== undefined) environment.status(connection.self, info);
    },
    remoteClosed: ({ remote }) => connections.open.get(remote)?.closed(),
  };
}
