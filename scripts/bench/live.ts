import { join } from "node:path";
import { measure } from "./load.ts";
import { compare, type Figures, printTable, sleep, usageOf } from "./measure.ts";
import { plot } from "./plot.ts";
import { afterglow, MEDIAMTX, mediaMtx, nginx, nodeMediaServer, type Running, SRS, srs } from "./servers.ts";

type Start = () => Promise<Running>;

const PLOT = "dist/performance.svg";
/** The most is what one address's ports and the usual limit on descriptors leave room for. */
const CAPACITY = { mostViewers: 16_000, stepViewers: 1000, delayMs: 400, framesPerSecond: 29.5 };

function serversIn(scratch: string) {
  const ours = (...flags: string[]) => () => afterglow(join(scratch, "live-root"), "0", flags);
  const srsWith = (name: string, isRealTime: boolean) => SRS ? { [name]: () => srs(scratch, isRealTime) } : {};
  const all: Record<string, Start> = {
    "Afterglow": ours(),
    "nginx-rtmp": () => nginx(scratch),
    "Node-Media-Server": () => nodeMediaServer(scratch),
    ...MEDIAMTX ? { "MediaMTX": () => mediaMtx(scratch) } : {},
    ...srsWith("SRS", false),
  };
  return { ours, all, srs: srsWith("SRS", false), srsRealTime: srsWith("SRS, real-time", true) };
}

function casesOf(scratch: string, load: string, servers: Record<string, Start>) {
  return Object.fromEntries(
    Object.entries(servers).map(([name, start]) => [name, () => measure(scratch, start, load)]),
  );
}

async function under(scratch: string, title: string, load: string, servers: Record<string, Start>): Promise<void> {
  await compare(title, casesOf(scratch, load, servers));
}

export async function benchFew(scratch: string): Promise<void> {
  const { ours, all } = serversIn(scratch);
  await under(scratch, "10 viewers", "-v 10 -w 1 -t 4", {
    ...all,
    "Afterglow, portable": ours("--socket-io=portable"),
  });
}

export async function benchLive(scratch: string): Promise<void> {
  const { ours, all, srsRealTime } = serversIn(scratch);
  const load = "-v 500";
  const others = { "Afterglow, 100 ms": ours("--delay=100"), ...srsRealTime };
  const rows = await compare("500 viewers", {
    "Afterglow, HTTP-FLV": () => measure(scratch, ours(), ({ httpPort }) => `${load} -H ${httpPort}`),
    ...casesOf(scratch, load, { ...all, ...others, "Afterglow, portable": ours("--socket-io=portable") }),
  });
  const points = [...rows].filter(([name]) => !name.includes("HTTP"))
    .map(([name, figures]) => ({ name, cpuPercent: figures["CPU %"], delayMs: figures["delay p99 ms"] }));
  await Deno.writeTextFile(PLOT, plot([{ title: "500 viewers", points }]));
  console.log(`\nThe plot is in ${PLOT}`);
}

export async function benchWide(scratch: string): Promise<void> {
  const { ours, srs } = serversIn(scratch);
  const servers = { "Afterglow, 300 ms": ours("--delay=300"), ...srs };
  await under(scratch, "3,000 viewers", "-v 3000 -j 1000", servers);
  await under(scratch, "4,000 viewers", "-v 4000 -j 1000", { "Afterglow": ours(), ...servers });
}

export async function benchPublishers(scratch: string): Promise<void> {
  const { ours, srs } = serversIn(scratch);
  const servers = { "Afterglow": ours(), "nginx-rtmp": () => nginx(scratch), ...srs };
  await under(scratch, "200 publishers, one viewer each", "-s 200 -v 200 -l 0.3", servers);
}

export async function benchStalled(scratch: string): Promise<void> {
  const { ours } = serversIn(scratch);
  await compare("50 viewers, and 200 that have stopped reading", {
    "after 10 s": () => measure(scratch, ours(), "-v 50 -z 200 -w 0 -t 10"),
    "after 20 s": () => measure(scratch, ours(), "-v 50 -z 200 -w 0 -t 20"),
  });
}

export async function benchIdle(scratch: string): Promise<void> {
  const cases = Object.entries(serversIn(scratch).all).map(([name, start]) => [name, async () => {
    await using server = await start();
    await sleep(1000);
    return { "ready ms": server.readyMs, "RSS MB": (await usageOf(server.pid)).megabytes };
  }]);
  await compare("Idle", Object.fromEntries(cases));
}

/**
 * Halves the gap between a load that was served and one that was not. Each load is tried once. The stream has 600 kb/s,
 * because at 2.2 Mb/s the load generator fills its core before the server does.
 */
export async function benchCapacity(scratch: string): Promise<void> {
  const { mostViewers, stepViewers, delayMs, framesPerSecond } = CAPACITY;
  const { ours, srs } = serversIn(scratch);
  const tries = new Map<string, Figures>();
  for (const [name, start] of Object.entries({ "Afterglow": ours(), ...srs })) {
    for (let [held, failed] = [0, mostViewers + stepViewers]; failed - held > stepViewers;) {
      const viewers = stepViewers * Math.ceil((held + failed) / 2 / stepViewers);
      const figures = await measure(scratch, start, `-v ${viewers} -j 1000`, "360p");
      const isHeld = figures["delay p99 ms"] < delayMs && figures["frames/s"] >= framesPerSecond &&
        figures.lost + figures.closed === 0;
      tries.set(`${name}, ${viewers}, ${isHeld ? "served" : "not served"}`, figures);
      if (isHeld) held = viewers;
      else failed = viewers;
    }
  }
  printTable(`Viewers of 600 kb/s, served in full with a p99 delay under ${delayMs} ms`, tries);
}
