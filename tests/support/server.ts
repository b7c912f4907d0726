import assert from "node:assert/strict";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Process, start } from "./processes.ts";
import { until } from "./waiting.ts";

export const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
export const EXECUTABLE = resolve(Deno.env.get("AFTERGLOW_BIN") ?? join(REPOSITORY, "dist/afterglow"));
const CACHE = Deno.env.get("AFTERGLOW_TEST_CACHE");
/** With `AFTERGLOW_SOCKET_IO=portable`, every server of the suite keeps off the tuned path. */
const SOCKET_IO = Deno.env.get("AFTERGLOW_SOCKET_IO") ?? "";

export const ADMIN_PASSWORD = "the tests' own: 1";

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
  const env = {
    ...CACHE ? { XDG_CACHE_HOME: CACHE } : {},
    AFTERGLOW_SOCKET_IO: SOCKET_IO,
    AFTERGLOW_TEST_POISON: "1",
    ...options.env,
  };
  return new Process(command[0], [...command.slice(1), ...args], { ...options, clearEnv: true, env });
}

export interface ServerSetup {
  /** Added to the default root, by their paths under `applications/`. */
  files?: Files;
  /** The inside of `<Sandbox>` in `Vhost.xml`. */
  sandbox?: string;
  /** Added by their paths under `conf/`. */
  conf?: Files;
  /** Opens the RTMPS and HTTPS ports too. */
  isSecure?: boolean;
  /** From `freePort()`, for a server that must keep its RTMP port when it is stopped or launched again. */
  port?: number;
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
  httpPort = 0;
  adminPort = 0;
  srtPort = 0;
  rtspPort = 0;
  /** With `isSecure`. The certificate is `cert.pem` in the root, for `localhost` and 127.0.0.1. */
  tlsPort = 0;
  httpsPort = 0;

  private constructor(readonly setup: ServerSetup) {}

  static async start(setup: ServerSetup = {}) {
    const server = new TestServer(setup);
    await afterglow(["init", server.root.path]).succeeds();
    server.write(setup.files ?? {});
    server.root.write(under("conf", setup.conf ?? {}));
    if (setup.isSecure) await makeCertificate(server.root);
    if (setup.sandbox) {
      server.root.write({
        "conf/_defaultRoot_/_defaultVHost_/Vhost.xml": `<VirtualHost><Sandbox>${setup.sandbox}</Sandbox></VirtualHost>`,
      });
    }
    await server.launch();
    return server;
  }

  async launch() {
    const { port = 0, flags = [], env, prelude, isSecure } = this.setup;
    const args = [
      "--root",
      this.root.path,
      "--host",
      "127.0.0.1",
      "--port",
      String(port),
      "--http-port=0",
      // `--port 0` implies these.
      ...port === 0 ? [] : ["--admin-port=0", "--srt-port=0", "--webrtc-port=0"],
      ...isSecure
        ? ["--tls-port=0", "--https-port=0", `--cert=${this.root.at("cert.pem")}`, `--key=${this.root.at("key.pem")}`]
        : [],
      ...flags.map((flag) => flag.replace("$ROOT", this.root.path)),
    ];
    this.process = afterglow(
      args,
      // Otherwise every start would pay for a slow hash.
      { env: { AFTERGLOW_ADMIN_PASSWORD: ADMIN_PASSWORD, ...env } },
      prelude ? ["/bin/sh", "-c", `${prelude}; exec "$0" "$@"`, EXECUTABLE] : undefined,
    );
    await this.process.printed(/is listening/);
    await until(() => this.process.stdout.includes("http://"));
    [this.port, this.httpPort, this.tlsPort, this.httpsPort, this.srtPort, this.rtspPort] = [
      "rtmp",
      "http",
      "rtmps",
      "https",
      "srt",
      "rtsp",
    ]
      .map((scheme) => Number(this.process.stdout.match(`${scheme}://[^/\\s]*:(\\d+)`)?.[1] ?? 0));
    this.adminPort = Number(this.process.stdout.match(/Console +\S+:(\d+)/)?.[1] ?? 0);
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
    this.root.write(under("applications", files));
  }

  read(name: string) {
    return this.root.read(`applications/${name}`);
  }

  has(name: string) {
    return this.root.has(`applications/${name}`);
  }

  /** A file's text, by its path in the root. */
  text(name: string) {
    return new TextDecoder().decode(this.root.read(name));
  }

  get keys(): { publishKey: string; signingKey: string } {
    return JSON.parse(this.text("conf/secrets/keys.json"));
  }

  /** Runs a command on its root, with `input` on standard input. */
  async run(args: string[], input = "") {
    const process = afterglow([...args, "--root", this.root.path], { stdin: "piped" });
    await new Blob([input]).stream().pipeTo(process.child.stdin).catch(() => {});
    return (await process.succeeds()).trim();
  }

  async restart() {
    await this.stop();
    await this.launch();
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

function under(folder: string, files: Files) {
  return Object.fromEntries(Object.entries(files).map(([name, content]) => [`${folder}/${name}`, content]));
}

/** Writes `cert.pem` and `key.pem`. */
export async function makeCertificate(folder: Folder, organisation = "Test", names = "DNS:localhost,IP:127.0.0.1") {
  await start(
    "openssl",
    `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=localhost/O=${organisation}`,
    `-addext subjectAltName=${names} -addext basicConstraints=CA:FALSE`,
    ["-keyout", folder.at("key.pem"), "-out", folder.at("cert.pem")],
  ).succeeds();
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

export const VHOST = "_defaultRoot_/_defaultVHost_";

export function serverXml(xml: string) {
  return `<Root><Server>${xml}</Server></Root>`;
}
