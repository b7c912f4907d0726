import { encodeAmf0 } from "../../../base/amf/amf0_encoder.ts";
import type { Quota } from "../../../base/quota.ts";
import { addressInInstance, displayName } from "../../../core/access/address.ts";
import type { Instance } from "../../../core/apps/instance.ts";
import type { JobOwner } from "../../../core/jobs/job_plan.ts";
import type { AscToServer } from "../../bridge/asc_messages.ts";
import type { Handlers } from "../../bridge/channel.ts";
import type { Bridge } from "../sandbox_process.ts";
import type { Connection } from "./connections.ts";
import { Feed } from "./feed.ts";
import { Relay } from "./relay.ts";

type Op = "feed" | "stopFeed" | "sendFeed" | "relay" | "sendRelay" | "stopRelay";

export interface StreamScope {
  readonly instance: Instance;
  readonly bridge: Bridge;
  readonly run: number;
  /** Counts each `Stream` that is playing and each `NetStream`, from before they have a job. */
  readonly quota: Quota;
  readonly owner: JobOwner;
  /** Throws if it is closed. */
  connection(remote: number): Connection;
}

/** The streams that one run of a script publishes, here and on other servers. */
export class StreamRequests {
  readonly #scope: StreamScope;
  /** By the stream's key. */
  readonly #feeds = new Map<string, Feed>();
  readonly #relays = new Map<number, Relay>();

  constructor(scope: StreamScope) {
    this.#scope = scope;
  }

  readonly handlers: Pick<Handlers<AscToServer>, Op> = {
    feed: ({ stream, name, from, startMs, lengthMs = Infinity, isReset, virtualKey, remote, bufferMs }) => {
      const item = {
        request: { name, from: from === "file" ? startMs : from, lengthMs },
        isOwnName: displayName(addressInInstance([], name)) === stream,
        virtualKey,
        remote: remote === undefined ? undefined : { connection: this.#scope.connection(remote), bufferMs },
      };
      (this.#feeds.get(keyOf(stream)) ?? this.#createFeed(stream)).play(item, isReset);
    },
    stopFeed: ({ stream }) => this.#feeds.get(keyOf(stream))?.stop(),
    sendFeed: ({ stream, method }, args) => {
      const [key, payload] = [keyOf(stream), encodeAmf0([method, ...args])];
      const send = () => this.#scope.instance.streams.find(key)?.sendData(payload);
      const feed = this.#feeds.get(key);
      if (feed === undefined) send();
      else feed.inTurn(send);
    },
    relay: ({ relay: id, remote, name, mode, stream }) =>
      (this.#relays.get(id) ?? this.#createRelay(id, remote, name, mode)).attach(stream && keyOf(stream)),
    sendRelay: ({ relay, method }, args) => this.#relays.get(relay)?.send(encodeAmf0([method, ...args])),
    stopRelay: ({ relay }) => this.#relays.get(relay)?.stop(),
  };

  settled(key: string): Promise<void> | undefined {
    return this.#feeds.get(key)?.settled;
  }

  close(): void {
    for (const feed of this.#feeds.values()) feed.close();
    for (const relay of this.#relays.values()) relay.stop();
  }

  #createFeed(stream: string): Feed {
    const { instance, bridge, run, quota } = this.#scope;
    const key = keyOf(stream);
    const release = quota.take();
    const feed: Feed = new Feed(instance, key, {
      tell: (info) => bridge.request("streamStatus", { run, stream }, [info]).catch(() => {}),
      jobOwner: this.#scope.owner,
      idle: () => {
        release();
        if (this.#feeds.get(key) === feed) this.#feeds.delete(key);
      },
    });
    this.#feeds.set(key, feed);
    return feed;
  }

  #createRelay(id: number, remote: number, name: string, mode: string): Relay {
    const { bridge, run, quota } = this.#scope;
    const connection = this.#scope.connection(remote);
    const release = quota.take();
    const tell = (info: unknown) => bridge.tell("relayStatus", { run, relay: id }, [info]);
    const relay = new Relay(connection, this.#scope, name, mode, tell);
    this.#relays.set(id, relay);
    relay.ended.addEventListener("abort", () => {
      release();
      this.#relays.delete(id);
    });
    return relay;
  }
}

function keyOf(streamName: string): string {
  return addressInInstance([], streamName).key;
}
