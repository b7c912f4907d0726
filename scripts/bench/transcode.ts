import { join } from "node:path";
import { openFlv } from "../../src/media/flv/flv_file.ts";
import type { Packet } from "../../src/media/packet.ts";
import { startPulling } from "../../src/protocols/rtmp/client/pull.ts";
import { RtmpClient } from "../../src/protocols/rtmp/client/rtmp_client.ts";
import { parseRtmpUrl } from "../../src/protocols/rtmp/client/rtmp_url.ts";
import { Input } from "../../src/transcode/input.ts";
import { compare, type Figures, makeClip, percentile, run, sleep, usageOf } from "./measure.ts";
import { afterglow } from "./servers.ts";

const LADDER = ["360p", "240p"];
const HANDLER = `export default (app) => app.onLive((stream) => void stream.transcode(${JSON.stringify(LADDER)}));`;
const WARM_UP_MS = 2000;
const LAG_WINDOW_MS = 5000;
const CPU_WINDOW_MS = 6000;

/** The server, its sandbox and its ffmpeg share one core, and so does that ffmpeg when it runs alone. */
export async function benchTranscode(scratch: string): Promise<void> {
  const [root, clip] = [join(scratch, "transcode-root"), join(scratch, "transcode.flv")];
  await Deno.mkdir(join(root, "applications/app"), { recursive: true });
  await Deno.writeTextFile(join(root, "applications/app/main.ts"), HANDLER);
  await makeClip(clip, "veryfast");
  await compare(`720p to ${LADDER.join(" and ")}`, { "Afterglow": () => measure(root, clip) });
}

async function measure(root: string, clip: string): Promise<Figures> {
  const { lagsMs, command, serverShare, childShare } = await inServer(root, clip);
  const aloneShare = await alone(command, clip);
  return {
    "behind the source, median ms": percentile(lagsMs, 0.5),
    "most ms": percentile(lagsMs, 1),
    "server CPU %": 100 * serverShare,
    "its ffmpeg CPU %": 100 * childShare,
    "ffmpeg alone CPU %": 100 * aloneShare,
    "together / alone": (serverShare + childShare) / aloneShare,
  };
}

async function inServer(
  root: string,
  clip: string,
): Promise<{ lagsMs: number[]; command: string[]; serverShare: number; childShare: number }> {
  await using server = await afterglow(root);
  const url = `rtmp://127.0.0.1:${server.port}/app`;
  const args = ["-v", "quiet", "-nostdin", "-re", "-stream_loop", "-1", "-i", clip, "-c", "copy", "-f", "flv"];
  await using _publisher = new Deno.Command("ffmpeg", { args: [...args, `${url}/cam`] }).spawn();
  await sleep(WARM_UP_MS);
  const [source, rendition] = await Promise.all(
    ["cam", `cam?rendition=${LADDER[0]}`].map((name) => arrivals(url, name)),
  );
  // The first second has the cached GOP, and the last has frames that only the source's viewer has had.
  const lagsMs = [...source].slice(90, -30).map(([ptsUs, atMs]) => (rendition.get(ptsUs) ?? Infinity) - atMs);
  if (lagsMs.length === 0) throw new Error("The source has not played");
  const children = await Promise.all(
    (await run("ps", "-o", "pid=", "--ppid", String(server.pid))).trim().split(/\s+/).map(async (pid) => ({
      pid: Number(pid),
      command: (await Deno.readTextFile(`/proc/${pid}/cmdline`)).split("\0").slice(0, -1),
    })),
  );
  const child = children.find(({ command }) => command.includes("-filter_complex"))!;
  const others = [server, ...children.filter((one) => one !== child)].map(({ pid }) => pid);
  const [serverShare, childShare] = await Promise.all([cpuShare(others), cpuShare([child.pid])])
    .catch(() =>
      Promise.reject(new Error("The server has ended its ffmpeg, which did not keep up: is the machine busy?"))
    );
  return { lagsMs, command: child.command, serverShare, childShare };
}

/** When each picture reaches an RTMP viewer, by its presentation time. */
async function arrivals(url: string, name: string): Promise<Map<number, number>> {
  const times = new Map<number, number>();
  const client = await RtmpClient.connect(parseRtmpUrl(url));
  const write = ({ track, role, ptsUs }: Packet) =>
    void (track.kind === "video" && role === "frame" && times.set(ptsUs, performance.now()));
  const { signal } = new AbortController();
  await startPulling(client, { name, signal, target: { write, end() {} }, onStatus() {}, warn() {} });
  await sleep(LAG_WINDOW_MS);
  await client.close();
  return times;
}

/** Runs the server's own command, and feeds it the clip's pictures in real time as the server would. */
async function alone(command: readonly string[], clip: string): Promise<number> {
  const bytes = await Deno.readFile(clip);
  const source = {
    sizeBytes: bytes.length,
    read: (at: number, length: number) => Promise.resolve(bytes.slice(at, at + length)),
  };
  const cursor = await (await openFlv(source)).seek(source, 0);
  const frames: Packet[] = [];
  for (let packets; (packets = await cursor.read()).length > 0;) {
    frames.push(...packets.filter(({ track, role }) => track.kind === "video" && role === "frame"));
  }
  const child = new Deno.Command("taskset", { args: ["-c", "0", ...command], stdin: "piped", stdout: "piped" }).spawn();
  const drained = child.stdout.pipeTo(new WritableStream());
  const [input, writer, startMs] = [new Input(frames[0], 30), child.stdin.getWriter(), performance.now()];
  const share = sleep(WARM_UP_MS).then(() => cpuShare([child.pid]));
  await writer.write(input.header);
  for (const frame of frames.filter(({ timeMs }) => timeMs < WARM_UP_MS + CPU_WINDOW_MS + 200)) {
    await sleep(startMs + frame.timeMs - performance.now());
    await writer.write(input.encode([frame]));
  }
  await share;
  await writer.close();
  await Promise.all([drained, child.status]);
  return await share;
}

async function cpuShare(pids: readonly number[]): Promise<number> {
  const seconds = async () => (await Promise.all(pids.map(usageOf))).reduce((sum, one) => sum + one.cpuSeconds, 0);
  const before = await seconds();
  await sleep(CPU_WINDOW_MS);
  return (await seconds() - before) * 1000 / CPU_WINDOW_MS;
}
