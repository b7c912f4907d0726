/** What it costs to take in many streams by SRT and by RTSP, beside MediaMTX. Nobody watches them. */

import { join } from "node:path";
import { freePort } from "../tools.ts";
import { compare, type Figures, makeClip, sleep, usageOf } from "./measure.ts";
import { afterglow, launch, MEDIAMTX, type Running } from "./servers.ts";

const STREAMS = 50;
const NAMES = Array.from({ length: STREAMS }, (_, at) => `s${at}`);
const [WARM_UP_MS, MEASURED_MS] = [6000, 6000];

export async function benchIngest(scratch: string): Promise<void> {
  if (MEDIAMTX === undefined) return console.log("\nThe ingest section needs MEDIAMTX_BIN.");
  const clip = join(scratch, "ingest.flv");
  await makeClip(clip, "ultrafast");
  const port = freePort();
  const srtOutputs = NAMES.flatMap((
    name,
  ) => ["-c", "copy", "-f", "mpegts", `srt://127.0.0.1:${port}?streamid=publish:live/${name}`]);
  const publishing = async (started: Running) => {
    await using server = started;
    await using _encoders = looping(clip, srtOutputs);
    return await measure(server);
  };
  await compare(`${STREAMS} SRT publishers`, {
    "Afterglow": async () => publishing(await afterglow(join(scratch, "srt"), "0", [`--srt-port=${port}`])),
    "MediaMTX": async () => publishing(await mediaMtx(scratch, "0", { srt: true, srtAddress: `127.0.0.1:${port}` })),
  });

  // Another MediaMTX, on the load's core, stands in for the cameras.
  const url = `rtsp://127.0.0.1:${port}/camera`;
  await using _cameras = await mediaMtx(scratch, "1", {
    rtsp: true,
    rtspAddress: `127.0.0.1:${port}`,
    rtspTransports: ["tcp"],
  });
  await using _encoder = looping(clip, ["-c", "copy", "-rtsp_transport", "tcp", "-f", "rtsp", url]);
  const root = join(scratch, "rtsp");
  await Deno.mkdir(join(root, "applications/cameras"), { recursive: true });
  await Deno.writeTextFile(
    join(root, "applications/cameras/main.ts"),
    `export default (app) => { for (const name of ${JSON.stringify(NAMES)}) app.stream(name).pullFrom("${url}"); };`,
  );
  await Deno.writeTextFile(
    join(root, "applications/cameras/Application.xml"),
    "<Application><LoadOnStartup>true</LoadOnStartup></Application>",
  );
  const pulling = async (started: Running) => {
    await using server = started;
    return await measure(server);
  };
  const paths = Object.fromEntries(NAMES.map((name) => [name, { source: url, rtspTransport: "tcp" }]));
  await compare(`${STREAMS} pulled RTSP cameras`, {
    "Afterglow": async () => pulling(await afterglow(root, "0", ["--allow-net=127.0.0.1"])),
    "MediaMTX": async () => pulling(await mediaMtx(scratch, "0", { paths })),
  });
}

/** The traffic on loopback shows that each server was given the whole load. */
async function measure({ pid }: Running): Promise<Figures> {
  const loopbackBytes = async () => Number(/lo:\s*(\d+)/.exec(await Deno.readTextFile("/proc/net/dev"))![1]);
  await sleep(WARM_UP_MS);
  const [before, bytesBefore] = await Promise.all([usageOf(pid), loopbackBytes()]);
  await sleep(MEASURED_MS);
  const [after, bytesAfter] = await Promise.all([usageOf(pid), loopbackBytes()]);
  return {
    "CPU %": 100_000 * (after.cpuSeconds - before.cpuSeconds) / MEASURED_MS,
    "RSS MB": after.megabytes,
    "loopback Mb/s": 8 * (bytesAfter - bytesBefore) / MEASURED_MS / 1000,
  };
}

function looping(clip: string, outputs: readonly string[]): AsyncDisposable {
  const args = ["-v", "error", "-re", "-stream_loop", "-1", "-i", clip, ...outputs];
  const child = new Deno.Command("ffmpeg", { args, stdin: "null" }).spawn();
  return {
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await child.status;
    },
  };
}

/** Its RTMP port is open only to show when it has started. */
async function mediaMtx(scratch: string, cores: string, more: object): Promise<Running> {
  const port = freePort();
  const path = join(scratch, `mediamtx-${port}.yml`);
  const off = { rtsp: false, webrtc: false, srt: false, hls: false };
  await Deno.writeTextFile(
    path,
    JSON.stringify({ ...off, logLevel: "warn", rtmpAddress: `127.0.0.1:${port}`, paths: { all_others: {} }, ...more }),
  );
  const server = await launch(port, cores, MEDIAMTX!, path);
  await sleep(200);
  return server;
}
