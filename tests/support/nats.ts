import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { freePort, NATS } from "../../scripts/tools.ts";
import { openStore } from "../../src/cluster/nodes/nats.ts";
import type { NatsSettings } from "../../src/config/settings/cluster_settings.ts";
import { type Process, start } from "./processes.ts";
import { WITH_SECRET } from "./scaling.ts";
import { type Files, Folder, TestServer } from "./server.ts";
import { Events } from "./waiting.ts";

export class Nats {
  folder = new Folder();
  port = freePort();
  process!: Process;

  static async start(flags: (folder: Folder) => string[] | Promise<string[]> = () => []) {
    const nats = new Nats();
    await nats.launch(await flags(nats.folder));
    return nats;
  }

  /** Servers that are one NATS cluster. */
  static async cluster(stack: AsyncDisposableStack, size: number) {
    const routes = Array.from({ length: size }, () => `nats://127.0.0.1:${freePort()}`);
    const all = await Promise.all(routes.map(async (route, at) => {
      const flags = [`--name=n${at}`, "--cluster_name=test", `--cluster=${route}`, `--routes=${routes}`];
      return stack.use(await Nats.start(() => flags));
    }));
    await Promise.any(all.map(({ process }) => process.printed(/metadata leader/)));
    return all;
  }

  get settings() {
    return { servers: [`127.0.0.1:${this.port}`] } as unknown as NatsSettings;
  }

  /** JetStream's own view, as an operator has it. */
  async manager() {
    const connection = await connect({ servers: `127.0.0.1:${this.port}` });
    const { streams, consumers } = await jetstreamManager(connection);
    return { streams, consumers, [Symbol.asyncDispose]: () => connection.close() };
  }

  async launch(flags: string[] = []) {
    this.process = start(NATS, `-js -a 127.0.0.1 -p ${this.port}`, ["-sd", this.folder.path], flags);
    await this.process.printed(/Server is ready/);
  }

  /** A node of the cluster. It keeps its port when it is launched again. */
  node(files: Files = {}, flags = [`--cluster=nats://127.0.0.1:${this.port}`]) {
    const port = freePort();
    return TestServer.start({
      files,
      port,
      flags: [...flags, `--advertise=127.0.0.1:${port}`],
      env: WITH_SECRET,
    });
  }

  /** Waits until a shared object that matches is in JetStream. */
  async stored(pattern: RegExp) {
    const store = await openStore(this.settings, () => {});
    const values = new Events<string>(() => "");
    const bucket = await store.bucket("afterglow_objects", 0);
    const stop = await bucket.watch((_key, { value }) => values.add(new TextDecoder().decode(value)));
    await values.take((text) => pattern.test(text)).finally(() => (stop(), store.close()));
  }

  async [Symbol.asyncDispose]() {
    using _folder = this.folder;
    await this.process[Symbol.asyncDispose]();
  }
}
