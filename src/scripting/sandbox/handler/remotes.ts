import type { Connection, ConnectOptions } from "../../../protocols/rtmp/client/connection.ts";
import { checkText, nextId, type RunContext } from "../context.ts";
import { Exposed } from "./exposed.ts";

/** The connections that the server holds to other servers for one run. */
export class Remotes {
  readonly byId = new Map<number, { readonly methods: Exposed; closed(): void }>();
  readonly #run: RunContext;

  constructor(run: RunContext) {
    this.#run = run;
  }

  async connect(url: string, options: ConnectOptions = {}): Promise<Connection> {
    const { id: run, bridge } = this.#run;
    const remote = nextId();
    const methods = new Exposed();
    methods.add(options.methods ?? {});
    const { promise: closed, resolve } = Promise.withResolvers<void>();
    const forget = () => {
      this.byId.delete(remote);
      methods.abandon();
      resolve();
    };
    this.byId.set(remote, { methods, closed: forget });
    try {
      await bridge.request("dial", { run, remote, url: checkText(url, "The URL") }, [...options.args ?? []]);
    } catch (error) {
      forget();
      throw error;
    }
    const close = async () => void await bridge.request("closeRemote", { run, remote });
    return {
      call: (method, ...args) =>
        bridge.request("callRemote", { run, remote, method: checkText(method, "A method's name") }, args),
      close,
      closed,
      [Symbol.asyncDispose]: close,
    };
  }
}
