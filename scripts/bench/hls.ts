import { join } from "node:path";
import { prepareLoad } from "./load.ts";
import { compare, type Figures, run, sleep } from "./measure.ts";
import { afterglow, MEDIAMTX, mediaMtx, type Running } from "./servers.ts";

const VIEWERS = 1000;
/** MediaMTX is given parts as long as Afterglow's. Its own default of 200 ms would cost it more requests. */
const PART_MS = 333;
const LEAD_MS = 2500;
const [WARM_UP_SECONDS, MEASURE_SECONDS] = ["4", "4"];

export async function benchHls(scratch: string): Promise<void> {
  const [publisher, clip] = await prepareLoad(scratch);
  const viewers = join(scratch, "hlsload");
  await run("cc", "-O2", "-o", viewers, "scripts/bench/hlsload.c", "-lz");
  const measure = async (started: Running & { httpPort: number }, path: string): Promise<Figures> => {
    await using server = started;
    const args = ["-f", clip, ...`-p ${server.port} -n hls -v 0 -t 600`.split(" ")];
    await using _publishing = new Deno.Command(publisher, { args }).spawn();
    await sleep(LEAD_MS);
    const target = [server.httpPort, path, server.pid, VIEWERS].map(String);
    const result: Figures = JSON.parse(await run(viewers, ...target, WARM_UP_SECONDS, MEASURE_SECONDS));
    return {
      "CPU %": result.cpu_pct,
      "RSS MB": result.rss_mb,
      "delay p50 ms": result.p50_ms,
      "delay p99 ms": result.p99_ms,
      "requests/s": result.requests,
      "Mb/s delivered": result.mbps,
      "lost": result.lost,
      "closed": result.closed,
    };
  };
  await compare(`${VIEWERS} viewers of low-latency HLS`, {
    "Afterglow": async () => measure(await afterglow(join(scratch, "live-root")), "/live/hls_0.m3u8"),
    ...MEDIAMTX ? { "MediaMTX": async () => measure(await mediaMtx(scratch, PART_MS), "/live/hls_0/index.m3u8") } : {},
  });
}
