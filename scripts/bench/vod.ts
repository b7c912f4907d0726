import { join } from "node:path";
import { RtmpClient } from "../../src/protocols/rtmp/client/rtmp_client.ts";
import { parseRtmpUrl } from "../../src/protocols/rtmp/client/rtmp_url.ts";
import { UserControl, userControlMessage } from "../../src/protocols/rtmp/wire/control.ts";
import { type Message, MessageType } from "../../src/protocols/rtmp/wire/message.ts";
import { prepareLoad } from "./load.ts";
import { compare, elapsedMs, ffmpeg, type Figures, makeClip, percentile, run, sleep, usageOf } from "./measure.ts";
import { afterglow, nginx, type Running } from "./servers.ts";

const VIEWERS = 500;
const BUFFER_MS = 3000;
const DOWNLOAD_BUFFER_MS = 36_000_000;

/** Writes a root whose files are one clip, looped so many times and muxed with these flags. An hour is 1 GB. */
async function rootWith(
  scratch: string,
  files: Record<string, [loops: number, flags: string]>,
): Promise<{ root: string; media: string }> {
  const root = join(scratch, "vod-root");
  const media = join(root, "applications/vod/media");
  const clip = join(scratch, "vod.mp4");
  await Deno.mkdir(media, { recursive: true });
  await makeClip(clip, "veryfast");
  for (const [name, [loops, flags]] of Object.entries(files)) {
    await ffmpeg(`-stream_loop ${loops - 1} -i`, clip, "-c", "copy", ...flags.split(" "), join(media, name));
  }
  await run("sync");
  return { root, media };
}

export async function benchOpening(scratch: string): Promise<void> {
  const { root, media } = await rootWith(scratch, {
    "2h.mp4": [720, "-f mp4"],
    "fragmented.mp4": [720, "-movflags frag_keyframe+empty_moov"],
  });
  const opening = (name: string, cores: string) => async () => {
    await run("dd", `if=${join(media, name)}`, "iflag=nocache", "count=0", "status=none");
    return await measureOpening(await afterglow(root, cores), name);
  };
  await compare("Opening a 2-hour MP4 of 2 GB that is not in the page cache", {
    "one core": opening("2h.mp4", "0"),
    "two cores": opening("2h.mp4", "0,1"),
    "fragmented, one core": opening("fragmented.mp4", "0"),
  });
  await compare("Peak RSS in MB, as one viewer takes the 2 GB file as fast as it can", {
    "Afterglow": async () => measureDownload(await afterglow(root), "2h.mp4"),
  });
}

export async function benchVod(scratch: string): Promise<void> {
  const { root, media } = await rootWith(scratch, {
    "10min.flv": [60, "-flvflags add_keyframe_index"],
    "10min.mp4": [60, "-f mp4"],
  });
  await compare(
    `${VIEWERS} viewers of one file, at different positions`,
    Object.fromEntries(["10min.flv", "10min.mp4"].flatMap((name) => [
      [`Afterglow, ${name}`, async () => measureAudience(scratch, await afterglow(root), name)],
      [`nginx-rtmp, ${name}`, async () => measureAudience(scratch, await nginx(scratch, media), name)],
    ])),
  );
}

async function open(port: number, app: string): Promise<{ client: RtmpClient; streamId: number }> {
  const client = await RtmpClient.connect(parseRtmpUrl(`rtmp://127.0.0.1:${port}/${app}`));
  return { client, streamId: await client.createStream() };
}

/** `onMessage` gets all that arrives. The result resolves at the first picture. */
function play(
  { client, streamId }: Awaited<ReturnType<typeof open>>,
  name: string,
  startMs: number,
  bufferMs: number,
  onMessage?: (message: Message) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    client.closed.then(reject);
    client.onMedia = (message) => {
      onMessage?.(message);
      if (message.type === MessageType.video && message.payload[1] === 1) resolve();
    };
    client.tell(streamId, "play", name.endsWith(".mp4") ? `mp4:${name}` : name, startMs);
    client.send(userControlMessage(UserControl.bufferLength, streamId, bufferMs));
  });
}

/** Meanwhile a live stream carries a frame every 2 ms, and the worst delay among them is the stall. */
async function measureOpening(started: Running, name: string): Promise<Figures> {
  await using server = started;
  const [publisher, viewer] = [await open(server.port, "live"), await open(server.port, "live")];
  publisher.client.tell(publisher.streamId, "publish", "probe");
  let delaysMs: number[] = [];
  const timer = setInterval(() => {
    const payload = Uint8Array.of(0x17, 1, ...new Uint8Array(Float64Array.of(performance.now()).buffer));
    publisher.client.send({
      type: MessageType.video,
      streamId: publisher.streamId,
      timeMs: Math.floor(performance.now()),
      payload,
    });
  }, 2);
  await play(
    viewer,
    "probe",
    -1000,
    0,
    ({ payload }) => delaysMs.push(performance.now() - new Float64Array(payload.slice(2).buffer)[0]),
  );
  await sleep(1000);
  const firstPictureMs = async (startMs: number) => {
    const player = await open(server.port, "vod");
    const tookMs = await elapsedMs(() => play(player, name, startMs, BUFFER_MS));
    await player.client.close();
    return tookMs;
  };
  delaysMs = [];
  const coldMs = await firstPictureMs(0);
  const stallMs = Math.max(...delaysMs);
  const farSeekMs = await firstPictureMs(7_000_000);
  const indexedMs: number[] = [];
  for (let hours = 0; hours < 2; hours += 0.4) indexedMs.push(await firstPictureMs(hours * 3_600_000));
  clearInterval(timer);
  await Promise.all([publisher.client.close(), viewer.client.close()]);
  return {
    "first picture ms": coldMs,
    "first far seek ms": farSeekMs,
    "once indexed ms": percentile(indexedMs, 0.5),
    "worst live delay ms": stallMs,
  };
}

async function measureAudience(scratch: string, started: Running, name: string): Promise<Figures> {
  await using server = started;
  const [generator] = await prepareLoad(scratch);
  const file = name.endsWith(".mp4") ? `mp4:${name}` : name;
  const flags = `-p ${server.port} -P ${server.pid} -a vod -F ${file} -v ${VIEWERS} -j 250 -l 0 -w 3 -t 4`;
  const result: Figures = JSON.parse(await run(generator, ...flags.split(" ")));
  return {
    "CPU %": result.cpu_pct,
    "RSS MB": result.rss_mb,
    "Mb/s delivered": result.mbps,
    "frames/s": result.fps,
    "closed": result.closed,
  };
}

async function measureDownload(started: Running, name: string): Promise<Figures> {
  await using server = started;
  const player = await open(server.port, "vod");
  let reachedMs = 0;
  await play(player, name, 0, DOWNLOAD_BUFFER_MS, ({ timeMs }) => reachedMs = timeMs);
  const figures: Figures = {};
  for (const minutes of [10, 30, 60, 119]) {
    while (reachedMs < minutes * 60_000) await sleep(20);
    figures[`at minute ${minutes}`] = (await usageOf(server.pid)).peakMegabytes;
  }
  await player.client.close();
  return figures;
}
