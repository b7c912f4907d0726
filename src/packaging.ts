import { fileURLToPath } from "node:url";

/**
 * All that differs between the three forms of the program: run from source, compiled, and packed. Both built forms have
 * their bundles in one folder, with the embedded files beside them as they are in the repository.
 */
const isSource = import.meta.url.endsWith(".ts");

/** The first argument with which a compiled executable is started as a sandbox. */
export const SANDBOX_FLAG = "--internal-sandbox";

/** The argument with which the program is started as one of `--workers`. */
export const WORKER_FLAG = "--internal-worker";

/**
 * For the server and its workers. V8 would grow its young generation with the load. Holding it small saves 20 to 40 MB,
 * at no cost in CPU.
 */
export const ENGINE_FLAGS = "--v8-flags=--max-semi-space-size=4";

/** What is written into a new server root. */
export const ROOT_FILES: readonly string[] = [
  "conf/fms.ini",
  "conf/Server.xml",
  "conf/Logger.xml",
  "conf/Users.xml",
  "conf/_defaultRoot_/Adaptor.xml",
  "conf/_defaultRoot_/_defaultVHost_/Vhost.xml",
  "conf/_defaultRoot_/_defaultVHost_/Application.xml",
  "applications/live/allowedHTMLdomains.txt",
  "applications/live/allowedSWFdomains.txt",
  "applications/vod/allowedHTMLdomains.txt",
  "applications/vod/allowedSWFdomains.txt",
  "applications/live/Application.xml",
  "applications/vod/Application.xml",
  "applications/vod/media/sample.flv",
  "applications/HelloWorld/Application.xml",
  "applications/HelloWorld/main.ts",
  "applications/chat/Application.xml",
  "applications/chat/main.ts",
  "applications/ball/Application.xml",
  "applications/ball/main.ts",
  "applications/meeting/Application.xml",
  "applications/meeting/main.ts",
  "applications/messages/Application.xml",
];

/** The sources of the handler types, which `afterglow new` gives to editors. */
export const TYPE_FILES: readonly string[] = [
  "src/scripting/api.ts",
  "src/protocols/rtmp/client/connection.ts",
  "src/scripting/plugins/api.ts",
];

/** Each bundle's name, and its entry point. */
export const BUNDLES = {
  "afterglow.js": "mod.ts",
  "sandbox.js": "src/scripting/sandbox/main.ts",
  "worker.js": "src/scripting/sandbox/worker.ts",
  "nats.js": "src/cluster/nodes/nats.ts",
} as const;

const PAGES = ["welcome", "livetest", "vodtest", "HelloWorld", "chat", "ball", "meeting", "messages", "publish"];

/** Scripts for browsers: the name that each is embedded under, and its entry point. */
export const WEB_BUNDLES: Readonly<Record<string, string>> = {
  "web/afterglow.js": "src/web/browser/mod.ts",
  "web/console.js": "src/admin/console/main.tsx",
  "web/preview.js": "src/admin/console/player.ts",
  ...Object.fromEntries(["player", ...PAGES].map((name) => [`web/${name}.js`, `samples/pages/${name}.ts`])),
};

/** The pages load these two by their addresses, as anyone's page may. */
const SERVED_MODULES = ["/afterglow.js", "/samples/player.js"];

/** What browsers are sent as it is. */
export const WEB_FILES: readonly string[] = [
  "src/web/browser/afterglow.d.ts",
  "src/admin/console/console.css",
  "src/admin/console/icon.svg",
  "samples/pages/style.css",
  "samples/pages/icon.svg",
  ...PAGES.map((name) => `samples/pages/${name}.html`),
];

/** A built program's files get this suffix, or `deno compile` would take the TypeScript among them for its own code. */
export const EMBEDDED_SUFFIX = ".embedded";

export function embeddedUrl(path: string): URL {
  return new URL(isSource ? `../${path}` : path + EMBEDDED_SUFFIX, import.meta.url);
}

/** Run from source, a script for browsers is bundled on the spot. */
export async function readEmbedded(name: string): Promise<Uint8Array> {
  if (!isSource || !Object.hasOwn(WEB_BUNDLES, name)) return await Deno.readFile(embeddedUrl(name));
  const external = SERVED_MODULES.map((path) => `--external=${path}`);
  const { success, stdout, stderr } = await new Deno.Command(ownExecutable(), {
    args: ["bundle", "--quiet", "--platform=browser", "--minify", ...external, WEB_BUNDLES[name]],
    cwd: embeddedUrl(""),
  }).output();
  if (!success) throw new Error(`Cannot bundle ${WEB_BUNDLES[name]}:\n${new TextDecoder().decode(stderr)}`);
  return stdout;
}

export function bundleUrl(name: keyof typeof BUNDLES): URL {
  return new URL(isSource ? `../${BUNDLES[name]}` : name, import.meta.url);
}

/**
 * The program to start for a sandbox or a worker. Once an upgrade has replaced the file, Linux adds ` (deleted)` to its
 * path, but still offers the running version under `/proc`, and that is the one that speaks our messages.
 */
export function ownExecutable(): string {
  const path = Deno.execPath();
  return Deno.build.os === "linux" && path.endsWith(" (deleted)") ? "/proc/self/exe" : path;
}

/** The arguments that make `ownExecutable()` a sandbox process, which gives up its permissions once its worker is running. */
export function sandboxArguments(): string[] {
  if (Deno.build.standalone) return [SANDBOX_FLAG];
  const flags = [
    "--allow-all",
    "--no-prompt",
    "--no-config",
    "--no-lock",
    "--no-remote",
    "--no-npm",
    "--unstable-worker-options",
  ];
  if (isSource) flags.push(`--import-map=${sandboxImportMap()}`);
  return ["run", "--quiet", ...flags, fileURLToPath(bundleUrl("sandbox.js"))];
}

/** The arguments that make `ownExecutable()` a worker. Sharing a port is among Deno's unstable options. */
export function workerArguments(): string[] {
  if (Deno.build.standalone) return [WORKER_FLAG];
  const flags = isSource
    ? [`--config=${fileURLToPath(embeddedUrl("deno.json"))}`]
    : ["--no-config", "--no-lock", "--no-npm"];
  return [
    "run",
    "--quiet",
    "--allow-all",
    "--unstable-net",
    ENGINE_FLAGS,
    ...flags,
    fileURLToPath(bundleUrl("afterglow.js")),
    WORKER_FLAG,
  ];
}

/** What the runtime of a sandbox needs of our environment. A handler cannot read them. */
export function sandboxVariables(): Record<string, string> {
  // The packed form keeps Deno's cache in its private folder, and Windows loads its network libraries by the second.
  const names = ["DENO_DIR", "SystemRoot"].filter((name) => Deno.env.has(name));
  return Object.fromEntries(names.map((name) => [name, Deno.env.get(name)!]));
}

/**
 * A sandbox may not use npm, so when it runs from source it is told where the files of its own packages are. Handlers
 * cannot import them, because the import guard refuses these names.
 */
function sandboxImportMap(): string {
  const packages = ["acorn", "fflate/browser", "valibot"];
  const imports = Object.fromEntries(packages.map((name) => [name, import.meta.resolve(name)]));
  return `data:application/json,${encodeURIComponent(JSON.stringify({ imports }))}`;
}
