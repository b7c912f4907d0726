/** Loads that would hold a great deal of memory, each beside a viewer and a recording that must lose nothing. */

import { clip } from "../../tests/support/clients.ts";
import { isFrame, mediaOf, type Tag } from "../../tests/support/flv.ts";
import { halfMessage, metricsOf } from "../../tests/support/memory.ts";
import { start } from "../../tests/support/processes.ts";
import { Peer } from "../../tests/support/rtmp_peer.ts";
import { TestServer } from "../../tests/support/server.ts";
import { type Figures, printTable, sleep, usageOf } from "../bench/measure.ts";

const GOP_MS = 2000;
/** The server gives memory back within 20 s of a peak, and HLS viewers who have gone count for a while longer. */
const MAX_REST_SECONDS = 60;
/** How much larger than at its start the server may be after the rest. Compiled code and warm caches stay. */
const MAX_KEPT_MB = 60;
const NO_BUDGET_MB = 1_000_000;

interface Scene {
  readonly server: TestServer;
  /** One GOP of the stream `s`, which is on air. */
  readonly gop: readonly Tag[];
  /** All that is put here is closed when the load is over. */
  readonly stack: AsyncDisposableStack;
}

interface Case {
  readonly budgetMb: number;
  /** The server's resident size must never pass this. */
  readonly capMb: number;
  readonly megabits: number;
  /** Resolves to the number of things that its own healthy clients have missed. */
  load(scene: Scene): Promise<number>;
}

const CASES: Record<string, Case> = {
  "20 half-sent pairs of frames": { budgetMb: 128, capMb: 384, megabits: 2, load: (scene) => halfSend(scene, 9) },
  "20 half-sent pairs of calls": { budgetMb: 128, capMb: 384, megabits: 2, load: (scene) => halfSend(scene, 20) },
  "200 stalled viewers at 50 Mb/s": { budgetMb: 128, capMb: 384, megabits: 50, load: stall },
  "HLS of 8 streams at 25 Mb/s": { budgetMb: 384, capMb: 768, megabits: 25, load: watchHls },
};

/** With `isUnbounded` the budget is out of reach, which shows what the loads hold without one. */
export async function pressure(isUnbounded: boolean): Promise<string[]> {
  const [rows, problems] = [new Map<string, Figures>(), new Array<string>()];
  for (const [name, one] of Object.entries(CASES)) {
    const figures = await measure(isUnbounded ? { ...one, budgetMb: NO_BUDGET_MB } : one);
    rows.set(name, figures);
    if (!isUnbounded && figures["peak MB"] > one.capMb) problems.push(`${name}: the server passed ${one.capMb} MB`);
    if (figures["after MB"] > figures["before MB"] + MAX_KEPT_MB) {
      problems.push(`${name}: the memory was not given back`);
    }
    if (figures.lost > 0) problems.push(`${name}: healthy clients lost ${figures.lost} frames or segments`);
  }
  printTable("Resident memory under pressure", rows);
  return problems;
}

async function measure({ budgetMb, megabits, load }: Case): Promise<Figures> {
  const rate = `-b:v ${megabits}M -minrate ${megabits}M -maxrate ${megabits}M -bufsize ${megabits / 10}M`;
  const codecs = `-an -c:v libx264 -preset ultrafast -g 50 -pix_fmt yuv420p ${rate} -x264-params nal-hrd=cbr`;
  const gop = mediaOf(await clip({ seconds: GOP_MS / 1000, codecs }));
  await using server = await TestServer.start({ files: { "app/": "" }, flags: [`--max-memory=${budgetMb}`] });
  const { pid } = server.process.child;
  await metricsOf(server);
  const before = await usageOf(pid);
  let lost: number;
  {
    await using viewer = await Peer.playing(server, "app", "s");
    await using publisher = await LoopingPublisher.start(server, "s", gop, "record");
    {
      await using stack = new AsyncDisposableStack();
      lost = await load({ server, gop, stack });
    }
    await publisher.stop();
    await viewer.next("NetStream.Play.UnpublishNotify");
    for (const tags of [viewer.media, mediaOf(server.read("app/streams/_definst_/s.flv"))]) {
      lost += publisher.sentFrames - tags.filter(isFrame).length;
    }
  }
  let seconds = 0;
  for (; seconds < MAX_REST_SECONDS && (await usageOf(pid)).megabytes > before.megabytes + MAX_KEPT_MB; seconds++) {
    await sleep(1000);
  }
  await sleep(1000);
  const after = await usageOf(pid);
  return {
    "budget MB": budgetMb,
    "before MB": before.megabytes,
    "peak MB": after.peakMegabytes,
    "after MB": after.megabytes,
    "given back in s": seconds,
    "shed": (await metricsOf(server)).memory_shed_total,
    lost,
  };
}

/** Clients that do not publish each send most of two messages of 16 MiB, and then wait. */
async function halfSend({ server, stack }: Scene, type: number): Promise<number> {
  const halves = [40, 41].map((chunkStreamId) => halfMessage(type, 0xffffff, 15_000_000, chunkStreamId));
  for (let count = 0; count < 20; count++) {
    const peer = stack.use(await Peer.connect(server, "app"));
    for (const half of halves) await peer.write(half);
  }
  await sleep(5000);
  return 0;
}

/** They join at different frames, so each has a copy of the cached GOP to itself. */
async function stall({ server, stack }: Scene): Promise<number> {
  for (let count = 0; count < 200; count++, await sleep(50)) {
    const peer = stack.use(await Peer.connect(server, "app"));
    await peer.play("s");
    peer.stopReading();
  }
  await sleep(8000);
  return 0;
}

/** It runs for long enough to fill the windows. ffmpeg warns of each segment that it cannot fetch, or has to skip. */
async function watchHls({ server, gop, stack }: Scene): Promise<number> {
  const names = ["s", ..."abcdefg"];
  for (const name of names.slice(1)) stack.use(await LoopingPublisher.start(server, name, gop, "live"));
  const viewers = names.map((name) =>
    stack.use(
      start("ffmpeg", `-v warning -nostdin -i http://127.0.0.1:${server.httpPort}/app/${name}.m3u8 -c copy -f null -`),
    )
  );
  const endings = await Promise.all(viewers.map(({ exited }) => Promise.race([exited.then(() => 1), sleep(45_000)])));
  const misses = viewers.flatMap(({ stderr }) => stderr.match(/HTTP error|skipping \d+ segments/g) ?? []);
  return endings.filter(Boolean).length + misses.length;
}

/** Publishes one GOP over and over, in real time. */
class LoopingPublisher {
  sentFrames = 0;
  readonly #peer: Peer;
  readonly #sending: Promise<void>;
  #isStopped = false;

  private constructor(peer: Peer, gop: readonly Tag[]) {
    this.#peer = peer;
    this.#sending = this.#send(gop);
  }

  static async start(server: TestServer, name: string, gop: readonly Tag[], mode: string): Promise<LoopingPublisher> {
    return new LoopingPublisher(await Peer.publishing(server, "app", name, mode), gop);
  }

  async stop(): Promise<void> {
    if (this.#isStopped) return;
    this.#isStopped = true;
    await this.#sending;
    await this.#peer.unpublish();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop().finally(() => this.#peer.close());
  }

  async #send(gop: readonly Tag[]): Promise<void> {
    const [startMs, frames] = [performance.now(), gop.filter(isFrame)];
    this.#peer.send(gop[0]);
    for (; !this.#isStopped; this.sentFrames++) {
      const timeMs = Math.round(this.sentFrames * GOP_MS / frames.length);
      await sleep(Math.max(0, startMs + timeMs - performance.now()));
      await this.#peer.send({ ...frames[this.sentFrames % frames.length], timeMs });
    }
  }
}
