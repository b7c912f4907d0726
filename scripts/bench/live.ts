import { join } from "node:path";
import { compare, type Figures, makeClip, run } from "./measure.ts";
import { afterglow, nginx, nodeMediaServer, type Running } from "./servers.ts";

const VIEWERS = 500;

export async function benchLive(scratch: string): Promise<void> {
  const [generator, clip] = [join(scratch, "rtmpload"), join(scratch, "live.flv")];
  await run("cc", "-O2", "-o", generator, "scripts/bench/rtmpload.c");
  await makeClip(clip, "ultrafast");
  const load = (start: () => Promise<Running>) => async (): Promise<Figures> => {
    await using server = await start();
    const result: Figures = JSON.parse(
      await run(generator, "-f", clip, "-p", String(server.port), "-P", String(server.pid), "-v", String(VIEWERS)),
    );
    return {
      "CPU %": result.cpu_pct,
      "RSS MB": result.rss_mb,
      "delay p50 ms": result.p50_ms,
      "delay p99 ms": result.p99_ms,
      "first picture ms": result.join_p50_ms,
      "frames/s": result.fps,
      "lost": result.lost,
      "closed": result.closed,
    };
  };
  await compare(`One live stream of 2.2 Mb/s, ${VIEWERS} viewers`, {
    "Afterglow": load(() => afterglow(join(scratch, "live-root"))),
    "nginx-rtmp": load(() => nginx(scratch)),
    "Node-Media-Server": load(() => nodeMediaServer(scratch)),
  });
}
