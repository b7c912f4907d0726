import { join, resolve } from "node:path";
import { freePort, NGINX, NGINX_RTMP_MODULE } from "../tools.ts";
import { run, sleep } from "./measure.ts";

export interface Running extends AsyncDisposable {
  readonly pid: number;
  readonly port: number;
  /** From its start until the port took a connection. */
  readonly readyMs: number;
  /** How long a stream must have run before it can be played. */
  readonly leadSeconds?: number;
}

/** The paths of the peers that neither Debian nor npm has, if they are given. */
export const SRS: string | undefined = Deno.env.get("SRS_BIN");
export const MEDIAMTX: string | undefined = Deno.env.get("MEDIAMTX_BIN");

const NODE_MEDIA_SERVER = "node-media-server@4.4.3";
const START_LIMIT_MS = 30_000;
const MAX_CONNECTIONS = 17_000;

export const ADMIN_PASSWORD: string = crypto.randomUUID();
const CLUSTER_SECRET = crypto.randomUUID();

/** The root has the stock applications, unless the caller has written others into it. */
export async function afterglow(
  root: string,
  cores = "0",
  more: readonly string[] = [],
): Promise<Running & Record<"httpPort" | "adminPort", number>> {
  const executable = resolve(Deno.env.get("AFTERGLOW_BIN") ?? "dist/afterglow");
  await run(executable, "init", root);
  const [port, httpPort, adminPort] = [freePort(), freePort(), freePort()];
  const flags = ["--root", root, "--host", "127.0.0.1", "--port", String(port), "--http-port", String(httpPort)];
  return {
    ...await launch(port, cores, executable, ...flags, `--admin-port=${adminPort}`, "--srt-port=0", ...more),
    httpPort,
    adminPort,
  };
}

/** A chunk size of 60000 is its fastest setting. */
export async function nginx(scratch: string, mediaFolder: string = scratch): Promise<Running> {
  const port = freePort();
  await Deno.writeTextFile(
    join(scratch, "nginx.conf"),
    `load_module ${NGINX_RTMP_MODULE}; daemon off; master_process off; pid nginx.pid; error_log stderr;
    events { worker_connections ${MAX_CONNECTIONS}; }
    rtmp { access_log off; server {
      listen 127.0.0.1:${port}; chunk_size 60000;
      application live { live on; }
      application vod { play ${mediaFolder}; }
    } }`,
  );
  return await launch(port, "0", NGINX, "-e", "stderr", "-p", scratch, "-c", "nginx.conf");
}

export async function nodeMediaServer(scratch: string): Promise<Running> {
  const folder = join(scratch, "node-media-server");
  if (!await Deno.stat(folder).catch(() => false)) {
    await run("npm", "install", "--silent", "--ignore-scripts", "--prefix", folder, NODE_MEDIA_SERVER);
  }
  const port = freePort();
  const config = { bind: "127.0.0.1", rtmp: { port }, store: { path: join(folder, "data") } };
  await Deno.writeTextFile(
    join(folder, "main.cjs"),
    `new (require("node-media-server"))(${JSON.stringify(config)}).run();`,
  );
  return await launch(port, "0", "node", join(folder, "main.cjs"));
}

/** The real-time settings are those that its manual gives for low delay. */
export async function srs(scratch: string, isRealTime: boolean): Promise<Running> {
  const port = freePort();
  const realTime = "tcp_nodelay on; min_latency on; play { gop_cache off; mw_latency 100; } publish { mr off; }";
  await Deno.writeTextFile(
    join(scratch, "srs.conf"),
    `listen 127.0.0.1:${port}; max_connections ${MAX_CONNECTIONS}; daemon off; pid ${join(scratch, "srs.pid")};
    srs_log_tank console; srs_log_level warn; query_latest_version off;
    vhost __defaultVhost__ { ${isRealTime ? realTime : ""} }`,
  );
  return await launch(port, "0", SRS!, "-c", join(scratch, "srs.conf"));
}

/** Besides RTMP it serves WebRTC, or HLS if it is given a length for the parts. */
export async function mediaMtx(scratch: string, output?: number | "webrtc"): Promise<Running & { httpPort: number }> {
  const [port, httpPort] = [freePort(), freePort()];
  const hls = { hls: true, hlsAddress: `127.0.0.1:${httpPort}`, hlsPartDuration: `${output}ms` };
  const webRtc = {
    webrtc: true,
    webrtcAddress: `127.0.0.1:${httpPort}`,
    webrtcLocalUDPAddress: `127.0.0.1:${freePort()}`,
    webrtcIPsFromInterfaces: false,
    webrtcAdditionalHosts: ["127.0.0.1"],
  };
  const others = {
    rtsp: false,
    webrtc: false,
    srt: false,
    hls: false,
    ...output && (output === "webrtc" ? webRtc : hls),
  };
  const config = { ...others, logLevel: "warn", rtmpAddress: `127.0.0.1:${port}`, paths: { all_others: {} } };
  await Deno.writeTextFile(join(scratch, "mediamtx.yml"), JSON.stringify(config));
  return { ...await launch(port, "0", MEDIAMTX!, join(scratch, "mediamtx.yml")), httpPort, leadSeconds: 3 };
}

export async function launch(port: number, cores: string, ...command: string[]): Promise<Running> {
  const startMs = performance.now();
  const child = new Deno.Command("taskset", {
    args: ["-c", cores, ...command],
    env: { AFTERGLOW_ADMIN_PASSWORD: ADMIN_PASSWORD, AFTERGLOW_CLUSTER_SECRET: CLUSTER_SECRET },
    stdin: "null",
    stdout: "null",
    stderr: "null",
  }).spawn();
  const stop = async () => {
    child.kill("SIGKILL");
    await child.status;
  };
  for (let readyMs = 0; readyMs < START_LIMIT_MS; await sleep(5), readyMs = performance.now() - startMs) {
    const socket = await Deno.connect({ hostname: "127.0.0.1", port }).catch(() => undefined);
    socket?.close();
    if (socket !== undefined) return { pid: child.pid, port, readyMs, [Symbol.asyncDispose]: stop };
  }
  await stop();
  throw new Error(`${command[0]} did not start`);
}
