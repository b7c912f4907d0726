import type { InstanceStats } from "../../../core/apps/instance.ts";
import type { Application, PublishRequest, StreamRequest } from "../../api.ts";
import type { AscToSandbox } from "../../bridge/asc_messages.ts";
import type { Handlers } from "../../bridge/channel.ts";
import type { StreamState, ToSandbox, Verdict } from "../../bridge/messages.ts";
import { checkText, context, type RunContext } from "../context.ts";
import { guarded } from "../reporting.ts";
import type { InstanceFacts } from "../runtime.ts";
import { ClientState } from "./client.ts";
import { decide } from "./gates.ts";
import { HeldActions } from "./held_actions.ts";
import { Remotes } from "./remotes.ts";
import { SharedObjects } from "./shared_objects.ts";
import { Streams, type StreamTarget } from "./streams.ts";

type EventName = keyof Application & `on${string}`;
type Listeners = { readonly [Name in EventName]: Parameters<Application[Name]>[0][] };

type InstanceHandlers = Omit<Handlers<ToSandbox>, "ping" | "load" | "ask" | "start" | "end" | keyof AscToSandbox>;

/** Makes the `Application` that a handler is given, and what turns the server's messages into its events. */
export function createInstance(
  run: RunContext,
  facts: InstanceFacts,
): { app: Application; handlers: InstanceHandlers } {
  const { id, bridge } = run;
  const listeners: Listeners = {
    onConnect: [],
    onPublish: [],
    onPlay: [],
    onLive: [],
    onOffline: [],
    onUnpublish: [],
    onDisconnect: [],
    onStop: [],
  };
  const clients = new Map<string, ClientState>();
  /** What waits for each publisher that is at the gate, or has passed it and may yet find its name in use. */
  const tickets = new Map<number, HeldActions>();
  const streams = new Streams(run, (id) => clients.get(id)?.isAdmitted ? clients.get(id)!.api : undefined);
  for (const state of facts.streams) streams.changed(state);
  const objects = new SharedObjects(run);
  const remotes = new Remotes(run);

  const admitted = () => [...clients.values()].filter(({ isAdmitted }) => isAdmitted).map(({ api }) => api);
  const register = <Name extends EventName>(name: Name) => (listener: Listeners[Name][number]) => {
    if (typeof listener !== "function") throw new TypeError(`${name} needs a function`);
    if ((listeners[name] as unknown[]).push(listener) === 1 && name === "onPublish") {
      bridge.tell("hasPublishGate", { run: id });
    }
  };
  const left = ({ api }: ClientState) => {
    for (const listener of listeners.onDisconnect) guarded("onDisconnect failed", () => listener(api));
  };
  const clientOf = (clientId: string): ClientState => {
    const client = clients.get(clientId);
    if (client === undefined) throw new Error("The client has left");
    return client;
  };
  const streamGate = async (
    target: StreamTarget,
    { query, format }: { query: string; format: StreamRequest["format"] },
    ask: (request: Omit<StreamRequest, "name">) => Promise<Verdict>,
  ) => {
    let isOpen = true;
    let isRenamed = false;
    const rename = (name: string) => {
      if (!isOpen) throw new Error("A stream can be renamed only in its gate");
      target.name = checkText(name, "A stream's name");
      isRenamed = true;
    };
    const verdict = await ask({ query: new URLSearchParams(query), format, rename });
    isOpen = false;
    return isRenamed ? { ...verdict, name: target.name } : verdict;
  };

  let allowDebug: boolean | undefined;
  const app: Application = {
    name: facts.application,
    instance: facts.instance,
    settings: Object.freeze(facts.settings as Record<string, string>),
    get clients() {
      return admitted();
    },
    get streams() {
      return streams.onAir;
    },
    onLive: register("onLive"),
    onOffline: register("onOffline"),
    onConnect: register("onConnect"),
    onPublish: register("onPublish"),
    onPlay: register("onPlay"),
    onUnpublish: register("onUnpublish"),
    onDisconnect: register("onDisconnect"),
    onStop: register("onStop"),
    broadcast: (method, ...args) =>
      bridge.tell("notify", {
        run: id,
        clients: admitted().map(({ id }) => id),
        method: checkText(method, "A method's name"),
      }, args),
    stream: (name) => streams.create({ name: checkText(name, "A stream's name") }),
    sharedObject: (name, options) => objects.open(name, Boolean(options?.persistent)),
    connect: (url, options) => remotes.connect(url, options),
    stats: async () => {
      const { messagesIn: _in, messagesOut: _out, ...stats } = await bridge.request("stats", {
        run: id,
      }) as InstanceStats;
      return stats;
    },
    get allowDebug() {
      return allowDebug;
    },
    set allowDebug(isAllowed) {
      if (typeof isAllowed !== "boolean") throw new TypeError("allowDebug must be true or false");
      allowDebug = isAllowed;
      bridge.tell("allowDebug", { run: id, isAllowed });
    },
    shutdown: () => bridge.tell("shutdown", { run: id }),
  };

  const handlers: InstanceHandlers = {
    async connect(params, args) {
      const client = new ClientState(run, params);
      clients.set(params.client, client);
      const verdict = await decide(
        run,
        client,
        "onConnect",
        listeners.onConnect.map((gate) => () => gate(client.api, ...args)),
      );
      client.isAdmitted = verdict.isAdmitted;
      // The server has kept the lists of the run before, so that there was no moment without them.
      if (params.isAgain && verdict.isAdmitted) {
        Object.assign(client.api, { readAccess: client.api.readAccess, writeAccess: client.api.writeAccess });
      }
      // It gave up while the gate was deciding. Whatever the gate set up for it still needs undoing.
      if (client.hasLeft && client.isAdmitted) left(client);
      return verdict;
    },
    disconnect(params) {
      const client = clients.get(params.client);
      if (client === undefined) return;
      clients.delete(params.client);
      client.hasLeft = true;
      client.methods.abandon();
      if (client.isAdmitted) left(client);
    },
    play({ client: clientId, name, ...asked }) {
      const client = clientOf(clientId);
      const target = { name };
      return streamGate(target, asked, (parts) => {
        const request: StreamRequest = {
          ...parts,
          get name() {
            return target.name;
          },
        };
        return decide(run, client, "onPlay", listeners.onPlay.map((gate) => () => gate(client.api, request)));
      });
    },
    async publish({ client: clientId, name, ticket, mode, ...asked }) {
      const client = clientOf(clientId);
      const held = new HeldActions();
      const target = { name, held, isBroadcast: true };
      tickets.set(ticket, held);
      const verdict = await streamGate(target, asked, (parts) => {
        const request: PublishRequest = Object.assign(streams.create(target), parts, { mode });
        const checks = listeners.onPublish.map((gate) => () => gate(client.api, request));
        return context.run({ run, held }, () => decide(run, client, "onPublish", checks));
      });
      if (!verdict.isAdmitted) held.gateRefused();
      return verdict;
    },
    published({ ticket }) {
      tickets.get(ticket)?.settle("run");
      tickets.delete(ticket);
    },
    async live({ stream: key }) {
      const stream = streams.create({ name: key, isBroadcast: true });
      const onLive = { key, isOpen: true };
      const call = (listener: Listeners["onLive"][number]) => guarded("onLive failed", () => listener(stream));
      const outcomes = await context.run({ run, onLive }, () => Promise.all(listeners.onLive.map(call)));
      onLive.isOpen = false;
      return outcomes.every(Boolean);
    },
    offline({ stream: name }) {
      for (const listener of listeners.onOffline) guarded("onOffline failed", () => listener(app.stream(name)));
    },
    streamChanged: (_params, [state]) => streams.changed(state as StreamState),
    viewerChanged: ({ stream, client, isPlaying }) => streams.viewerChanged(stream, client, isPlaying),
    unpublish({ client: clientId, ticket, name }) {
      tickets.get(ticket)?.settle("drop");
      tickets.delete(ticket);
      const client = clients.get(clientId);
      if (name === undefined || client === undefined) return;
      for (const listener of listeners.onUnpublish) {
        guarded("onUnpublish failed", () => listener(client.api, app.stream(name)));
      }
    },
    call: ({ client, method }, args) => clientOf(client).methods.call(method, args),
    jobChanged: ({ job, state, error }) => streams.jobs.changed(job, { state, error }),
    objectChanged: ({ object, keys }, values) => objects.byId.get(object)?.changed(keys, values),
    objectCleared: ({ object }) => objects.byId.get(object)?.mirror.cleared(),
    objectTaken: ({ object }) => objects.byId.get(object)?.mirror.taken(),
    async objectSent({ object, method }, args) {
      try {
        await objects.byId.get(object)?.methods.call(method, args);
      } catch {
        // It has been logged, and nobody waits for an answer.
      }
    },
    remoteCall: ({ remote, method }, args) => remotes.byId.get(remote)?.methods.call(method, args),
    remoteClosed: ({ remote }) => remotes.byId.get(remote)?.closed(),
    async stop() {
      await Promise.all(listeners.onStop.map((listener) => guarded("onStop failed", listener)));
      for (const { mirror } of objects.byId.values()) mirror.flush();
      for (const client of clients.values()) client.methods.abandon();
    },
  };
  return { app, handlers };
}
