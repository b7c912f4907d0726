import { encodeAmf3 } from "../../../base/amf/amf3_encoder.ts";
import type { InstanceStats } from "../../../core/apps/instance.ts";
import type { Traffic } from "../../../core/events/counts.ts";
import type { Verdict } from "../../bridge/messages.ts";
import { MISSING_EVENTS } from "../missing.ts";
import { describe, type Environment } from "../runtime/environment.ts";
import type { NativeClass } from "../runtime/native_class.ts";
import { defineHidden } from "../runtime/realm.ts";
import { invokeRemotely, RESERVED_METHODS } from "../runtime/remote_calls.ts";
import { type ClientFacts, installClient, ScriptClient } from "./client.ts";
import { TrafficMeter } from "./traffic_meter.ts";

/** A client or a connection, to which calls can be passed on. */
interface Callee {
  call(method: string, args: readonly unknown[]): Promise<unknown>;
}

/** The server has already refused the client by then. This timer only cleans up after a script that never decides. */
const LATE_MARGIN_MS = 1000;

/** A script's `application`, and its clients. */
export class ScriptApplication {
  /** Includes the clients that are still waiting to be accepted or rejected. */
  readonly clients = new Map<string, ScriptClient>();
  readonly #environment: Environment;
  readonly #clientClass: NativeClass<ScriptClient>;
  /** The array behind `application.clients`. It is changed in place, because scripts keep references to it. */
  readonly #list: unknown[];
  readonly #proxies = new Map<string, { readonly callee: Callee; readonly method: string }>();
  /** `onAppStop` has already agreed to the coming unload, so it is not called again. */
  #hasAgreedToStop = false;

  constructor(environment: Environment, name: string, connectionOf: (value: unknown) => Callee | undefined) {
    this.#environment = environment;
    this.#clientClass = installClient(environment);
    this.#list = environment.realm.array();
    this.#define(name, connectionOf);
  }

  async connect(facts: ClientFacts, args: readonly unknown[]): Promise<Verdict> {
    const environment = this.#environment;
    const client = this.#clientClass.instantiate((self) => new ScriptClient(environment, self, facts));
    this.clients.set(client.id, client);
    this.#hasAgreedToStop = false;
    let failure: string | undefined;
    const outcome = environment.attempt("onConnect", () => {
      const { application, values } = environment;
      if (typeof application.onConnect !== "function") return true;
      try {
        return application.onConnect(client.self, ...values.listToScript(args));
      } catch (error) {
        failure = describe(error);
        throw error;
      }
    });
    // A handler that threw would never decide, so its client is rejected.
    if (client.state === "pending" && (outcome === undefined || outcome.value === false)) {
      this.#reject(client, { failure });
    } else if (outcome?.value === true) this.#accept(client);
    const timer = setTimeout(() => this.#reject(client, {}), environment.run.gateMs + LATE_MARGIN_MS);
    return await client.verdict.promise.finally(() => clearTimeout(timer));
  }

  disconnect(id: string, traffic?: Traffic): void {
    const client = this.clients.get(id);
    if (client === undefined) return;
    const wasAccepted = client.state === "accepted";
    this.clients.delete(id);
    client.state = "gone";
    client.lastTraffic = traffic;
    client.verdict.resolve({ isAdmitted: false });
    for (let at; (at = Array.prototype.indexOf.call(this.#list, client.self)) >= 0;) {
      Array.prototype.splice.call(this.#list, at, 1);
    }
    if (wasAccepted) this.#environment.emit(this.#environment.application, "onDisconnect", client.self);
  }

  /** Returns the result in a list, or `undefined` if the client has no such method. */
  call(id: string, method: string, args: readonly unknown[]): undefined | [unknown] | Promise<[unknown]> {
    const client = this.clients.get(id);
    if (client === undefined || client.isDismissed) throw new Error("The client has left");
    if (RESERVED_METHODS.has(method)) return undefined;
    const proxy = this.#proxies.get(method);
    if (proxy !== undefined) return proxy.callee.call(proxy.method, args).then((value) => [value]);
    return invokeRemotely(this.#environment, client.self, method, args);
  }

  /** Calls `onAppStop`, and returns whether it allows the instance to stop. */
  askToStop(code: "Application.GC" | "Application.Shutdown"): boolean {
    const { application, realm } = this.#environment;
    return this.#hasAgreedToStop ||=
      this.#environment.emit(application, "onAppStop", realm.object({ level: "status", code }))?.value !== false;
  }

  /** The server is stopping the instance, whatever the script says. */
  stop(): void {
    this.askToStop("Application.Shutdown");
    for (const id of this.clients.keys()) this.disconnect(id);
  }

  #accept(client: ScriptClient): void {
    if (client.state !== "pending") return;
    client.state = "accepted";
    if (!Array.prototype.includes.call(this.#list, client.self)) Array.prototype.push.call(this.#list, client.self);
    // The verdict is sent only after the script's current call returns, so methods that it adds until then are in time.
    client.verdict.resolve({ isAdmitted: true });
  }

  /** Returns whether the client was still there. */
  #reject(client: ScriptClient, details: Omit<Verdict, "isAdmitted">): boolean {
    if (client.state === "gone") return false;
    client.isDismissed = true;
    if (client.state === "accepted") this.#environment.tell("closeClient", { client: client.id });
    else {
      client.state = "gone";
      client.verdict.resolve({ ...details, isAdmitted: false });
    }
    return true;
  }

  #define(name: string, connectionOf: (value: unknown) => Callee | undefined): void {
    const environment = this.#environment;
    const { application, realm, values, settings } = environment;
    const clientOf = (value: unknown, method: string) => {
      const client = this.#clientClass.stateOf(value);
      if (client === undefined) environment.warn(`application.${method} needs a Client`);
      return client;
    };
    const refuse = (client: ScriptClient | undefined, description: unknown, info: unknown, redirectUrl?: string) => {
      // An object that cannot be encoded is dropped, so that the refusal itself still reaches the client.
      const sendable = environment.attempt("Sending a rejection's object", () => {
        const value = values.toAmf(info);
        encodeAmf3([[value]]);
        return value;
      })?.value;
      const text = typeof description === "string" ? description : "Connection failed.";
      if (client !== undefined) this.#reject(client, { description: text, info: sendable, redirectUrl });
    };
    const config = values.toScript(settings.config);
    const meter = new TrafficMeter();
    let isAllowed = false;
    const applications = environment.defineClass<object>("Application", {
      properties: {
        allowDebug: {
          get: () => isAllowed,
          set(_: object, value: unknown) {
            isAllowed = Boolean(value);
            environment.tell("allowDebug", { isAllowed });
          },
        },
        name: { get: () => name },
        clients: { get: () => this.#list },
        hostname: { get: () => settings.hostname },
        server: { get: () => settings.server },
        ...Object.fromEntries([...MISSING_EVENTS].map(([event, problem]) => [event, {
          get() {},
          set(_: object, handler: unknown) {
            defineHidden(application, event, handler);
            environment.warn(problem);
          },
        }])),
      },
    });
    // Not read-only, because scripts written before FMS had `config` use that name for their own data.
    defineHidden(applications.prototype, "config", config);
    // These do not use `this`, since scripts pass them to timers.
    realm.defineFunctions(applications.prototype, {
      acceptConnection: (value) => {
        const client = clientOf(value, "acceptConnection");
        if (client !== undefined) this.#accept(client);
      },
      rejectConnection: (client, ...rest) =>
        refuse(
          clientOf(client, "rejectConnection"),
          rest.length > 1 ? rest[0] : undefined,
          rest[rest.length > 1 ? 1 : 0],
        ),
      redirectConnection: (client, url, description, info) =>
        refuse(clientOf(client, "redirectConnection"), description, info, url ? String(url) : undefined),
      disconnect: (value) => {
        const client = clientOf(value, "disconnect");
        return client !== undefined && this.#reject(client, {});
      },
      broadcastMsg: (method, ...args) => {
        const clients = [...this.clients.values()].filter(({ state }) => state === "accepted").map(({ id }) => id);
        environment.tell("notify", { clients, method: String(method) }, values.listToAmf(args));
      },
      registerClass: (name, constructor) => values.registerClass(String(name), constructor),
      registerProxy: (name, target, method) => {
        const callee = this.#clientClass.stateOf(target) ?? connectionOf(target);
        if (callee !== undefined) this.#proxies.set(String(name), { callee, method: String(method ?? name) });
        else if (target === null || target === undefined) this.#proxies.delete(String(name));
        else throw new TypeError("registerProxy needs a Client, a NetConnection or null");
      },
      clearSharedObjects: (path) =>
        environment.tryWait("clearSharedObjects", "clearObjects", { pattern: String(path) }) ?? false,
      clearStreams: (path) =>
        environment.tryWait("clearStreams", "clearStreams", { pattern: String(path), isLiteral: false }) ?? false,
      getStats() {
        const stats = environment.wait("stats", {}) as InstanceStats;
        const { admitted, refused, clients } = stats;
        return realm.object({
          ...meter.read(stats),
          total_connects: admitted + refused,
          total_disconnects: admitted + refused - clients,
          connected: clients,
          accepted: admitted,
          rejected: refused,
        });
      },
      shutdown: () => {
        environment.later(() => this.askToStop("Application.Shutdown") && environment.tell("shutdown", {}));
        return true;
      },
      // The engine collects garbage by itself.
      gc() {},
    });
    Object.setPrototypeOf(application, applications.prototype);
    applications.attach(application, {});
    defineHidden(realm.global, "application", application);
  }
}
