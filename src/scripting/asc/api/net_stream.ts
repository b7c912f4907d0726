import { isAmfObject } from "../../../base/amf/values.ts";
import { statusObject } from "../../../protocols/rtmp/wire/command.ts";
import { nextId } from "../../sandbox/context.ts";
import type { Environment } from "../runtime/environment.ts";
import type { ScriptObject } from "../runtime/realm.ts";
import type { Connections, ScriptConnection } from "./net_connection.ts";
import { bufferSeconds, DEFAULT_BUFFER_SECONDS, type Streams } from "./stream.ts";

interface Publishing {
  readonly relay: number;
  readonly name: string;
  readonly mode: string;
  startedAtMs?: number;
}

/** The state behind a script's `NetStream`, which publishes to another server. */
class ScriptNetStream {
  bufferSeconds: number = DEFAULT_BUFFER_SECONDS;
  readonly #environment: Environment;
  readonly #connection: ScriptConnection;
  readonly #active: Map<number, ScriptNetStream>;
  #source: string | undefined;
  #publishing: Publishing | undefined;

  constructor(
    environment: Environment,
    readonly self: ScriptObject,
    connection: ScriptConnection,
    active: Map<number, ScriptNetStream>,
  ) {
    this.#environment = environment;
    this.#connection = connection;
    this.#active = active;
  }

  get seconds(): number {
    return (performance.now() - (this.#publishing?.startedAtMs ?? NaN)) / 1000 || 0;
  }

  attach(source: string | undefined): void {
    this.#source = source;
    this.#update();
  }

  publish(name: string, mode: string): void {
    this.stop();
    this.#publishing = { relay: nextId(), name, mode };
    this.#active.set(this.#publishing.relay, this);
    this.#update();
  }

  stop(): void {
    const publishing = this.#forget();
    if (publishing === undefined) return;
    this.#environment.tell("stopRelay", { relay: publishing.relay });
    const info = statusObject("status", "NetStream.Unpublish.Success", "", { details: publishing.name });
    this.#environment.later(() => this.#environment.status(this.self, info));
  }

  send(method: string, args: readonly unknown[]): boolean {
    const relay = this.#publishing?.relay;
    if (relay === undefined) return false;
    this.#connection.whenOpen(() => this.#environment.tell("sendRelay", { relay, method }, args));
    return true;
  }

  status(info: unknown): void {
    const code = isAmfObject(info) ? info.code : undefined;
    if (code === "NetStream.Publish.Start" && this.#publishing) this.#publishing.startedAtMs = performance.now();
    else if (code === "NetStream.Publish.BadName" || code === "NetStream.Failed") this.#forget();
    this.#environment.status(this.self, info);
  }

  /** Forgets the publication if its connection has closed. */
  prune(): void {
    if (!this.#connection.isConnected && this.#publishing?.startedAtMs !== undefined) this.#forget();
  }

  #forget(): Publishing | undefined {
    const publishing = this.#publishing;
    this.#publishing = undefined;
    if (publishing !== undefined) this.#active.delete(publishing.relay);
    return publishing;
  }

  #update(): void {
    const publishing = this.#publishing;
    if (publishing === undefined) return;
    const fail = ({ message }: Error) =>
      this.#publishing === publishing && this.status(statusObject("error", "NetStream.Failed", message));
    this.#connection.whenOpen((remote) => {
      const { relay, name, mode } = publishing;
      if (this.#publishing !== publishing) return;
      if (remote === undefined) return this.#environment.later(() => fail(new Error("The connection is closed")));
      this.#environment.request("relay", { relay, remote, name, mode, stream: this.#source }).catch(fail);
    });
  }
}

/** Defines `NetStream`, and returns the streams that are publishing, by their ids on the bridge. */
export function installNetStream(
  environment: Environment,
  connections: Connections,
  streams: Streams,
): ReadonlyMap<number, ScriptNetStream> {
  const active = new Map<number, ScriptNetStream>();
  environment.defineClass<ScriptNetStream>("NetStream", {
    create(self, value) {
      const connection = connections.class.stateOf(value);
      if (connection === undefined) throw new TypeError("A NetStream needs a NetConnection");
      for (const stream of active.values()) stream.prune();
      return new ScriptNetStream(environment, self, connection, active);
    },
    properties: { bufferTime: { get: (stream) => stream.bufferSeconds }, time: { get: (stream) => stream.seconds } },
    methods: {
      attach(stream, value) {
        const source = streams.class.stateOf(value);
        if (source === undefined && value) throw new TypeError("attach needs a Stream, or false");
        stream.attach(source?.name);
        return true;
      },
      publish(stream, name, mode) {
        if (name === false || name === null) stream.stop();
        else stream.publish(String(name), String(mode ?? "live"));
        return true;
      },
      close: (stream) => stream.stop(),
      send: (stream, method, ...args) => stream.send(String(method), environment.values.listToAmf(args)),
      setBufferTime: (stream, seconds) => void (stream.bufferSeconds = bufferSeconds(seconds)),
    },
  });
  return active;
}
