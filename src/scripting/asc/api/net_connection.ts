import { statusObject } from "../../../protocols/rtmp/wire/command.ts";
import type { RequestError } from "../../bridge/channel.ts";
import { nextId } from "../../sandbox/context.ts";
import type { Environment } from "../runtime/environment.ts";
import type { NativeClass } from "../runtime/native_class.ts";
import { isObject, type ScriptObject } from "../runtime/realm.ts";
import { invokeRemotely } from "../runtime/remote_calls.ts";
import { Gateway, RemotingHeaders } from "../web/gateway.ts";
import { isHttpUrl } from "../web/http.ts";

/** Work that waits for the connection. It gets the connection's id, or `undefined` if connecting failed. */
type Use = (remote: number | undefined) => void;

const MAX_WAITING_USES = 1000;

/** The state behind a script's `NetConnection`: a connection that the server holds for it, or a Remoting gateway. */
export class ScriptConnection {
  uri: string | undefined;
  isConnected = false;
  readonly headers: RemotingHeaders = new RemotingHeaders();
  gateway: Gateway | undefined;
  readonly #environment: Environment;
  readonly #open: Map<number, ScriptConnection>;
  #remote: number | undefined;
  /** Work that waits for the connection, since scripts use one right after `connect`, and sometimes before. */
  #waiting: Use[] = [];

  constructor(environment: Environment, readonly self: ScriptObject, open: Map<number, ScriptConnection>) {
    this.#environment = environment;
    this.#open = open;
  }

  connect(uri: string, args: readonly unknown[]): void {
    const environment = this.#environment;
    this.close();
    this.uri = uri;
    if (isHttpUrl(uri)) return void (this.gateway = new Gateway(environment, uri, this.headers));
    const remote = this.#remote = nextId();
    this.#open.set(remote, this);
    environment.request("dial", { remote, url: uri, isAmf3: Number(this.self.objectEncoding) === 3 }, args).then(() => {
      if (this.#remote !== remote) return environment.tell("closeRemote", { remote });
      this.isConnected = true;
      this.#release(remote);
      this.#status("status", "Success", "Connection succeeded.");
    }, ({ message, info }: RequestError) => {
      if (this.#remote !== remote) return;
      this.#forget();
      if (info === undefined) {
        environment.log("warning", `A NetConnection failed: ${message}`);
        return this.#status("error", "Failed", message);
      }
      environment.status(this.self, info);
      // `Closed` is not reported if the script has connected again by now.
      if (this.#remote === undefined) this.#status("status", "Closed", "");
    });
  }

  whenOpen(use: Use): void {
    if (this.isConnected) return use(this.#remote);
    if (this.#remote === undefined && this.uri !== undefined) return use(undefined);
    if (this.#waiting.length >= MAX_WAITING_USES) {
      throw new RangeError(`At most ${MAX_WAITING_USES} calls may wait for a connection`);
    }
    this.#waiting.push(use);
  }

  /** Resolves to the other side's answer. */
  call(method: string, args: readonly unknown[]): Promise<unknown> {
    const { promise, resolve, reject } = Promise.withResolvers();
    if (this.gateway !== undefined) {
      this.gateway.call(method, args, {
        result: resolve,
        status: (info) => reject({ info }),
      });
    } else {
      this.whenOpen((remote) => {
        if (remote === undefined) reject(new Error("The connection is closed"));
        else this.#environment.request("callRemote", { remote, method }, args).then(resolve, reject);
      });
    }
    return promise;
  }

  /** Runs a method that the remote server has called. Such a call may arrive before we learn that we are accepted. */
  answer(method: string, args: readonly unknown[]): unknown {
    const invoke = () => invokeRemotely(this.#environment, this.self, method, args);
    if (this.isConnected) return invoke();
    return new Promise((resolve) => this.whenOpen(resolve)).then((remote) =>
      remote === undefined ? undefined : invoke()
    );
  }

  close(): void {
    this.gateway?.flush();
    this.gateway = undefined;
    if (this.#remote === undefined) return;
    if (this.isConnected) {
      this.#environment.tell("closeRemote", { remote: this.#remote });
      this.#environment.later(() => this.#status("status", "Closed", ""));
    }
    this.#forget();
  }

  /** Called when the remote server has closed the connection. */
  closed(): void {
    this.#forget();
    this.#status("status", "Closed", "");
  }

  #forget(): void {
    this.#open.delete(this.#remote!);
    this.#remote = undefined;
    this.isConnected = false;
    this.#release(undefined);
  }

  #release(remote: number | undefined): void {
    for (const use of this.#waiting.splice(0)) this.#environment.attempt("Using a NetConnection", () => use(remote));
  }

  #status(level: "status" | "error", code: string, description: string): void {
    this.#environment.status(this.self, statusObject(level, `NetConnection.Connect.${code}`, description));
  }
}

export interface Connections {
  readonly class: NativeClass<ScriptConnection>;
  /** The open connections, by their ids on the bridge. */
  readonly open: ReadonlyMap<number, ScriptConnection>;
}

export function installNetConnection(environment: Environment): Connections {
  const { values } = environment;
  const open = new Map<number, ScriptConnection>();
  const connections = environment.defineClass<ScriptConnection>("NetConnection", {
    create: (self) => new ScriptConnection(environment, self, open),
    defaults: { objectEncoding: 3 },
    properties: { isConnected: { get: ({ isConnected }) => isConnected }, uri: { get: ({ uri }) => uri } },
    methods: {
      connect(connection, uri, ...args) {
        connection.connect(String(uri).trim(), values.listToAmf(args));
        return true;
      },
      call(connection, method, responder, ...args) {
        const answer = connection.call(String(method), values.listToAmf(args));
        if (isObject(responder)) environment.respond(responder, answer, connection.self);
        // Nobody is waiting for the answer, and not every server sends one, so only an error status is reported.
        else answer.catch(({ info }) => info !== undefined && environment.status(connection.self, info));
        return true;
      },
      close: (connection) => connection.close(),
      addHeader(connection, name, mustUnderstand, value) {
        connection.gateway?.flush();
        connection.headers.set({
          name: String(name),
          mustUnderstand: Boolean(mustUnderstand),
          value: values.toAmf(value),
        });
      },
    },
  });
  return { class: connections, open };
}
