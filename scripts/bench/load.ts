import { join } from "node:path";
import { type ClipName, type Figures, makeClip, run } from "./measure.ts";
import type { Running } from "./servers.ts";

const MEASURE_SECONDS = 4;
const WARM_UP_SECONDS = 3;

/** Puts a fresh server under `load`, which is flags of `rtmpload`. */
export async function measure<Server extends Running>(
  scratch: string,
  start: () => Promise<Server>,
  load: string | ((server: Server) => string),
  clipName: ClipName = "720p",
): Promise<Figures> {
  const [generator, clip] = await prepareLoad(scratch, clipName);
  await using server = await start();
  const common = `-p ${server.port} -P ${server.pid} -w ${WARM_UP_SECONDS} -t ${MEASURE_SECONDS} -l ${
    server.leadSeconds ?? 1
  }`;
  const flags = `${common} ${typeof load === "string" ? load : load(server)}`;
  const result: Figures = JSON.parse(await run(generator, "-f", clip, ...flags.split(" ")));
  return {
    "CPU %": result.cpu_pct,
    "RSS MB": result.rss_mb,
    "delay p50 ms": result.p50_ms,
    "delay p99 ms": result.p99_ms,
    "first picture ms": result.join_p50_ms,
    "frames/s": result.fps,
    "lost": result.lost,
    "closed": result.closed,
    "load's CPU %": result.own_cpu_pct,
  };
}

/** Gives the paths of the load generator and of its clip, making them if need be. */
export async function prepareLoad(
  scratch: string,
  clipName: ClipName = "720p",
): Promise<[generator: string, clip: string]> {
  const [generator, clip] = [join(scratch, "rtmpload"), join(scratch, `${clipName}.flv`)];
  if (!await Deno.stat(clip).catch(() => false)) {
    await run("cc", "-O2", "-o", generator, "scripts/bench/rtmpload.c");
    await makeClip(clip, "ultrafast", clipName);
  }
  return [generator, clip];
}
