import assert from "node:assert/strict";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Process } from "./processes.ts";

export const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
export const EXECUTABLE = resolve(Deno.env.get("AFTERGLOW_BIN") ?? join(REPOSITORY, "dist/afterglow"));
const CACHE = Deno.env.get("AFTERGLOW_TEST_CACHE");

export type Files = Record<string, string | Uint8Array>;

export class Folder {
  path = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "afterglow-" }));

  at(name: string) {
    return join(this.path, name);
  }

  /** A name that ends in a slash is a folder. */
  write(files: Files) {
    for (const [name, content] of Object.entries(files)) {
      Deno.mkdirSync(name.endsWith("/") ? this.at(name) : dirname(this.at(name)), { recursive: true });
      if (!name.endsWith("/")) {
        Deno.writeFileSync(this.at(name), typeof content === "string" ? new TextEncoder().encode(content) : content);
      }
    }
  }

  read(name: string) {
    return Deno.readFileSync(this.at(name));
  }

  has(name: string) {
    try {
      return Boolean(Deno.lstatSync(this.at(name)));
    } catch {
      return false;
    }
  }

  [Symbol.dispose]() {
    Deno.removeSync(this.path, { recursive: true });
  }
}

/** Runs the built file, with an environment that holds no Deno and no Node. */
export function afterglow(args: string[], options: Deno.CommandOptions = {}, command = [EXECUTABLE]) {
  const env = { ...CACHE ? { XDG_CACHE_HOME: CACHE } : {}, ...options.env };
  return new Process(command[0], [...command.slice(1), ...args], { ...options, clearEnv: true, env });
}

export interface ServerSetup {
  /** Added to the default root, by their paths under `applications/`. */
  files?: Files;
  /** The inside of `<Sandbox>` in `Vhost.xml`. */
  sandbox?: string;
  flags?: string[];
  env?: Record<string, string>;
  /** Shell commands to run first, such as `ulimit`. */
  prelude?: string;
}

/** The built server on a free port of loopback. Disposing of it checks that it stops cleanly and had no fault of its own. */
export class TestServer {
  root = new Folder();
  process!: Process;
  port = 0;

  private constructor(readonly setup: ServerSetup) {}

  static async start(setup: ServerSetup = {}) {
    const server = new TestServer(setup);
    await afterglow(["init", server.root.path]).succeeds();
    server.write(setup.files ?? {});
    if (setup.sandbox) {
      server.root.write({
        "conf/_defaultRoot_/_defaultVHost_/Vhost.xml": `<VirtualHost><Sandbox>${setup.sandbox}</Sandbox></VirtualHost>`,
      });
    }
    await server.launch();
    return server;
  }

  async launch(port = 0) {
    const { flags = [], env, prelude } = this.setup;
    const args = [
      "--root",
      this.root.path,
      "--host",
      "127.0.0.1",
      "--port",
      String(port),
      ...flags.map((flag) => flag.replace("$ROOT", this.root.path)),
    ];
    this.process = afterglow(
      args,
      { env },
      prelude ? ["/bin/sh", "-c", `${prelude}; exec "$0" "$@"`, EXECUTABLE] : undefined,
    );
    this.port = Number((await this.process.printed(/is listening/)).match(/:(\d+)$/)![1]);
  }

  get log() {
    return this.process.stderr;
  }

  url(path: string) {
    return `rtmp://127.0.0.1:${this.port}/${path}`;
  }

  logged(pattern: RegExp) {
    return this.process.printed(pattern);
  }

  /** These four take paths under `applications/`. */
  at(name: string) {
    return this.root.at(`applications/${name}`);
  }

  write(files: Files) {
    this.root.write(
      Object.fromEntries(Object.entries(files).map(([name, content]) => [`applications/${name}`, content])),
    );
  }

  read(name: string) {
    return this.root.read(`applications/${name}`);
  }

  has(name: string) {
    return this.root.has(`applications/${name}`);
  }

  async stop() {
    this.process.kill("SIGTERM");
    await this.process.succeeds();
    assert.doesNotMatch(this.log, /Internal error|error +\[server\]/);
  }

  async crash() {
    this.process.kill("SIGKILL");
    await this.process.exited;
  }

  async [Symbol.asyncDispose]() {
    using _root = this.root;
    await this.stop();
  }
}

export function settings(xml: string) {
  return `<Application>${xml}</Application>`;
}

export function liveSettings(xml: string) {
  return settings(`<StreamManager><Live>${xml}</Live></StreamManager>`);
}

/** A handler module with this as the body of its function. */
export function handler(body: string, imports = "") {
  return `${imports}import type { Application } from "afterglow";\nexport default async function (app: Application) {\n${body}\n}\n`;
}

/** A handler that exposes these methods to every client. */
export function exposing(methods: string, imports = "") {
  return handler(`app.onConnect((client) => client.expose({ ${methods} }));`, imports);
}
