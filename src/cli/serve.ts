import { REREAD_SIGNALS, STOP_SIGNALS } from "../base/signals.ts";
import { DELAY_RULE, parseDelay } from "../config/delay.ts";
import { splitList } from "../config/grants.ts";
import { EDITIONS, SOCKET_IOS } from "../config/settings/root_settings.ts";
import { getLog, stackOf } from "../log/log.ts";
import { exit, flushTerminal, LOG_FORMATS, logToTerminal, print } from "../log/terminal.ts";
import { launch, type ServerOptions } from "../server.ts";
import { banner } from "./banner.ts";
import { raiseDescriptorLimit } from "./descriptor_limit.ts";
import { fromEnvironment, parseChoice, parseFlags, UsageError } from "./usage.ts";

/** A clean stop takes less than this, unless a disk hangs. */
const STOP_LIMIT_MS = 30_000;
const ANY_HOST = "*";

export async function serve(args: readonly string[], version: string): Promise<void> {
  const log = getLog("server");
  const { logFormat, ...options } = parseServeFlags(args);
  logToTerminal(logFormat);
  surviveFaults();
  // The `deno` program does this as it starts, but the runtime of a compiled program does not.
  if (Deno.build.standalone) raiseDescriptorLimit(log.warning);
  const stop = Promise.withResolvers<void>();
  for (const signal of STOP_SIGNALS) Deno.addSignalListener(signal, stop.resolve);
  // The limit runs from the signal, so it also ends a start that hangs.
  stop.promise.then(() =>
    setTimeout(() => {
      log.error(`Stopping took more than ${STOP_LIMIT_MS / 1000} s, and was cut short`);
      exit(1);
    }, STOP_LIMIT_MS)
  );
  const launching = launch(options);
  for (const signal of REREAD_SIGNALS) {
    Deno.addSignalListener(signal, () => launching.then(({ reread }) => reread(), () => {}));
  }

  const launched = await launching;
  const text = await banner(launched, options, version);
  // In a terminal, the warnings of the start belong above the banner.
  await flushTerminal();
  print(text);
  await stop.promise;
  log.info("Stopping");
  await launched.server.close();
}

/** Logs uncaught errors and carries on, so that a bug in one connection does not end every stream. */
export function surviveFaults(): void {
  for (const type of ["error", "unhandledrejection"] as const) {
    addEventListener(type, (event) => {
      event.preventDefault();
      getLog("server").error(`Internal error: ${stackOf("reason" in event ? event.reason : event.error)}`);
    });
  }
}

export function parseServeFlags(
  args: readonly string[],
): ServerOptions & { readonly logFormat?: typeof LOG_FORMATS[number] } {
  const text = { type: "string" } as const;
  const list = { type: "string", multiple: true } as const;
  const flag = { type: "boolean" } as const;
  // The value of `--allow-net` is optional, which `parseArgs` cannot express.
  const spelled = args.map((arg) => arg === "--allow-net" ? `--allow-net=${ANY_HOST}` : arg);
  const { values } = parseFlags(spelled, {
    root: text,
    host: text,
    port: text,
    "http-port": text,
    "https-port": text,
    "tls-port": text,
    "srt-port": text,
    "rtsp-port": text,
    "webrtc-port": text,
    "public-address": list,
    cert: text,
    key: text,
    "admin-port": text,
    "admin-host": text,
    edition: text,
    delay: text,
    "socket-io": text,
    ffmpeg: text,
    "log-format": text,
    workers: text,
    "max-memory": text,
    origin: list,
    cluster: list,
    advertise: text,
    "cluster-creds": text,
    "cluster-ca": text,
    "cluster-cert": text,
    "cluster-key": text,
    watch: flag,
    "allow-net": list,
    "allow-read": list,
    "allow-write": list,
    "allow-env": list,
    "deny-write": flag,
  }, 0);
  const items = (lists: string[] = []) => lists.flatMap(splitList);
  const port = (
    name: "port" | "http-port" | "https-port" | "tls-port" | "srt-port" | "rtsp-port" | "webrtc-port" | "admin-port",
  ) => {
    const variable = name.toUpperCase().replace("-", "_");
    return parsePort(values[name], `--${name}`) ?? parsePort(fromEnvironment(variable), `AFTERGLOW_${variable}`);
  };
  const delay = parseDelay(values.delay ?? "");
  if (values.delay !== undefined && delay === undefined) throw new UsageError(`--delay must be ${DELAY_RULE}`);
  const hosts = items(values["allow-net"]);
  return {
    root: values.root ?? fromEnvironment("ROOT"),
    host: values.host ?? fromEnvironment("HOST"),
    port: port("port"),
    httpPort: port("http-port"),
    httpsPort: port("https-port"),
    tlsPort: port("tls-port"),
    srtPort: port("srt-port"),
    rtspPort: port("rtsp-port"),
    webrtcPort: port("webrtc-port"),
    publicAddress: items(values["public-address"] ?? [fromEnvironment("PUBLIC_ADDRESS") ?? ""]),
    adminPort: port("admin-port"),
    adminHost: values["admin-host"] ?? fromEnvironment("ADMIN_HOST"),
    adminPassword: fromEnvironment("ADMIN_PASSWORD"),
    cert: values.cert,
    key: values.key,
    edition: parseChoice(values.edition, EDITIONS, "--edition"),
    logFormat: parseChoice(values["log-format"], LOG_FORMATS, "--log-format"),
    publishKey: fromEnvironment("PUBLISH_KEY"),
    delay,
    ffmpeg: values.ffmpeg ?? fromEnvironment("FFMPEG"),
    socketIo: parseChoice(values["socket-io"], SOCKET_IOS, "--socket-io") ??
      parseChoice(fromEnvironment("SOCKET_IO"), SOCKET_IOS, "AFTERGLOW_SOCKET_IO"),
    workers: parseCount(values.workers ?? fromEnvironment("WORKERS"), "--workers"),
    maxMemory: parseCount(values["max-memory"] ?? fromEnvironment("MAX_MEMORY"), "--max-memory"),
    origin: items(values.origin ?? [fromEnvironment("ORIGIN") ?? ""]),
    cluster: items(values.cluster ?? [fromEnvironment("CLUSTER") ?? ""]),
    advertise: values.advertise ?? fromEnvironment("ADVERTISE"),
    clusterCreds: values["cluster-creds"],
    clusterCa: values["cluster-ca"],
    clusterCert: values["cluster-cert"],
    clusterKey: values["cluster-key"],
    clusterSecret: fromEnvironment("CLUSTER_SECRET"),
    watch: values.watch,
    allowNet: hosts.includes(ANY_HOST) || hosts,
    allowRead: items(values["allow-read"]),
    allowWrite: items(values["allow-write"]),
    allowEnv: items(values["allow-env"]),
    denyWrite: values["deny-write"],
  };
}

function parseCount(text: string | undefined, name: string): number | undefined {
  if (text !== undefined && !/^\d+$/.test(text)) throw new UsageError(`${name} must be a number`);
  return text === undefined ? undefined : Number(text);
}

function parsePort(text: string | undefined, name: string): number | undefined {
  if (text === undefined) return undefined;
  if (!/^\d{1,5}$/.test(text) || Number(text) > 0xffff) {
    throw new UsageError(`${name} must be a number from 0 to 65535`);
  }
  return Number(text);
}
