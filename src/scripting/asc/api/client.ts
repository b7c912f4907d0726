import type { InferOutput } from "valibot";
import type { Traffic } from "../../../core/events/counts.ts";
import { Drops } from "../../../core/playback/drops.ts";
import { ACCESS_LISTS, type ClientSettings } from "../../bridge/asc_messages.ts";
import { MAX_ACCESS_ENTRIES, type ToSandbox, type Verdict } from "../../bridge/messages.ts";
import type { Environment } from "../runtime/environment.ts";
import type { NativeClass, Property } from "../runtime/native_class.ts";
import { isObject, type ScriptObject } from "../runtime/realm.ts";
import { TrafficMeter } from "./traffic_meter.ts";

export type ClientFacts = InferOutput<ToSandbox["connect"]>;

const LEFT: ClientSettings = {
  readAccess: [],
  writeAccess: [],
  audioSampleAccess: [],
  videoSampleAccess: [],
  virtualKey: "",
  inBytesPerSecond: Infinity,
  outBytesPerSecond: Infinity,
};
/** FMS has a queue for each kind of message. We have one, and report it as the video queue, which scripts watch. */
const EMPTY_QUEUES = Object.fromEntries(
  ["audio", "video", "so", "data"].flatMap((kind) => [[`${kind}_queue_msgs`, 0], [`${kind}_queue_bytes`, 0]]),
);

/** The state behind a script's `Client`. */
export class ScriptClient {
  state: "pending" | "accepted" | "gone" = "pending";
  /**
   * The script has disconnected the client. It stays in `application.clients` until it has gone, but its calls are
   * refused.
   */
  isDismissed = false;
  readonly verdict: PromiseWithResolvers<Verdict> = Promise.withResolvers();
  /** The final counters. Scripts read them in `onDisconnect`, when the server no longer has them. */
  lastTraffic: Traffic | undefined;
  readonly #environment: Environment;
  readonly #meter = new TrafficMeter();
  #settings: ClientSettings | undefined;

  constructor(environment: Environment, readonly self: ScriptObject, readonly facts: ClientFacts) {
    this.#environment = environment;
  }

  get id(): string {
    return this.facts.client;
  }

  /** Fetched from the server on first use, since most scripts never need them. */
  get settings(): ClientSettings {
    return this.#settings ??= this.#environment.wait("clientSettings", { client: this.id }) as ClientSettings ??
      { ...LEFT };
  }

  /** Resolves to the client's answer. */
  call(method: string, args: readonly unknown[]): Promise<unknown> {
    return this.#environment.request("callClient", { client: this.id, method }, args);
  }

  setAccess(access: typeof ACCESS_LISTS[number], list: unknown): void {
    const entries = String(list ?? "").split(";").map((entry) => entry.trim()).filter(Boolean);
    if (entries.length > MAX_ACCESS_ENTRIES) {
      throw new RangeError(`${access} may have at most ${MAX_ACCESS_ENTRIES} entries`);
    }
    if (this.#settings !== undefined) this.#settings[access] = entries;
    this.#environment.tell("setAccess", { client: this.id, access, entries });
  }

  limitBandwidth(toClient: unknown, toServer: unknown): void {
    const rate = (value: unknown) => Number(value) > 0 ? Math.min(Number(value), Number.MAX_SAFE_INTEGER) : undefined;
    const limits = { outBytesPerSecond: rate(toClient), inBytesPerSecond: rate(toServer) };
    this.#environment.tell("limitBandwidth", { client: this.id, ...limits });
    // The server may have capped the limits, so they are fetched again when next needed.
    if (this.state !== "gone") this.#settings = undefined;
  }

  stats(): object {
    let traffic = this.lastTraffic;
    try {
      traffic ??= this.#environment.wait("clientStats", { client: this.id }) as Traffic;
    } catch {
      // The client has left, and the message that says so is on its way.
    }
    const { audio, video } = traffic?.droppedMedia ?? new Drops().media;
    return {
      ...this.#meter.read(traffic),
      ping_rtt: traffic?.pingMs ?? 0,
      client_id: this.id,
      ...EMPTY_QUEUES,
      video_queue_bytes: traffic?.backlogBytes ?? 0,
      dropped_audio_msgs: audio.messages,
      dropped_audio_bytes: audio.bytes,
      dropped_video_msgs: video.messages,
      dropped_video_bytes: video.bytes,
    };
  }
}

export function installClient(environment: Environment): NativeClass<ScriptClient> {
  const { realm, values } = environment;
  const fact = (name: "agent" | "ip" | "pageUrl" | "protocol" | "swfUrl" | "url"): Property<ScriptClient> => ({
    get: ({ facts }) => facts[name],
  });
  const accessLists = ACCESS_LISTS.map((access): [string, Property<ScriptClient>] => [access, {
    get: ({ settings }) => settings[access].join(";"),
    set: (client, list) => client.setAccess(access, list),
  }]);
  return environment.defineClass<ScriptClient>("Client", {
    listedProperties: {
      id: { get: ({ id }) => id },
      agent: fact("agent"),
      ip: fact("ip"),
      pageUrl: fact("pageUrl"),
      protocol: fact("protocol"),
      referrer: fact("swfUrl"),
      uri: fact("url"),
      secure: { get: ({ facts }) => /^(rtmps|rtmpts|https|wss)/.test(facts.protocol) },
      ...Object.fromEntries(accessLists),
      virtualKey: {
        get: ({ settings }) => settings.virtualKey,
        set(client, value) {
          const key = String(value ?? "");
          if (/[*:]/.test(key)) return environment.warn("A virtual key may not hold * or :, so it stays as it was");
          client.settings.virtualKey = key;
          environment.tell("setVirtualKey", { client: client.id, key });
        },
      },
    },
    methods: {
      call(client, name, responder, ...args) {
        const [method, sent] = [String(name), values.listToAmf(args)];
        if (client.state === "gone") return false;
        if (isObject(responder)) environment.respond(responder, client.call(method, sent));
        else environment.tell("notify", { clients: [client.id], method }, sent);
        return true;
      },
      checkBandwidth: ({ id }) => environment.tell("checkBandwidth", { client: id }),
      getBandwidthLimit({ settings }, direction) {
        const rate = Number(direction) === 0 ? settings.inBytesPerSecond : settings.outBytesPerSecond;
        // Capped, because scripts compute with the value and send it on, which `Infinity` would break.
        return Math.min(rate, 2 ** 31 - 1);
      },
      setBandwidthLimit: (client, toClient, toServer) => client.limitBandwidth(toClient, toServer),
      getStats: (client) => realm.object(client.stats()),
      getStreamLength: ({ settings }, name) => environment.measure("length", name, settings.virtualKey) ?? 0,
      ping: ({ id }) => environment.wait("pingClient", { client: id }),
    },
  });
}
