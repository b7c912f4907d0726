/** Measures the built executable beside its peers, on loopback. Name sections to run only those. */

import { fileURLToPath } from "node:url";
import { benchBrowser } from "./bench/browser.ts";
import { benchConsole } from "./bench/console.ts";
import { benchEdges, benchJoin } from "./bench/edges.ts";
import { benchGrowth } from "./bench/growth.ts";
import { benchHandlers } from "./bench/handlers.ts";
import { benchHls } from "./bench/hls.ts";
import { benchIngest } from "./bench/ingest.ts";
import {
  benchCapacity,
  benchFew,
  benchIdle,
  benchLive,
  benchPublishers,
  benchStalled,
  benchWide,
} from "./bench/live.ts";
import { elapsedMs, run } from "./bench/measure.ts";
import { benchTranscode } from "./bench/transcode.ts";
import { benchOpening, benchVod } from "./bench/vod.ts";
import { benchWebRtc } from "./bench/webrtc.ts";
import { ensureTools, TOOLS } from "./tools.ts";

const SECTIONS = {
  live: benchLive,
  few: benchFew,
  wide: benchWide,
  publishers: benchPublishers,
  stalled: benchStalled,
  idle: benchIdle,
  capacity: benchCapacity,
  edges: benchEdges,
  join: benchJoin,
  hls: benchHls,
  ingest: benchIngest,
  transcode: benchTranscode,
  browser: benchBrowser,
  webrtc: benchWebRtc,
  vod: benchVod,
  opening: benchOpening,
  handlers: benchHandlers,
  console: benchConsole,
  growth: benchGrowth,
};

if (Deno.build.os !== "linux" || navigator.hardwareConcurrency < 2 || !Deno.args.every((name) => name in SECTIONS)) {
  console.error(`Usage, on Linux with two cores or more: deno task bench [${Object.keys(SECTIONS).join("] [")}]`);
  Deno.exit(2);
}
Deno.chdir(fileURLToPath(new URL("..", import.meta.url)));
await ensureTools(TOOLS.ffmpeg, TOOLS.nginx, TOOLS.compiler, TOOLS.zlib, TOOLS.chromium);
if (!Deno.env.has("AFTERGLOW_BIN")) await run(Deno.execPath(), "run", "-A", "scripts/build.ts", "--offline");
// Servers get core 0, and this process and its load generators core 1.
await run("taskset", "-a", "-p", "-c", "1", String(Deno.pid));
await run("prlimit", "--pid", String(Deno.pid), "--nofile=20000:");
const timed = async (name: string, work: () => Promise<void>) =>
  console.log(`\n(${name} took ${Math.round(await elapsedMs(work) / 1000)} s)`);
const scratch = await Deno.makeTempDir({ prefix: "afterglow-bench-" });
try {
  for (const [name, section] of Object.entries(SECTIONS)) {
    if (Deno.args.length === 0 || Deno.args.includes(name)) await timed(name, () => section(scratch));
  }
} finally {
  await Deno.remove(scratch, { recursive: true });
}
