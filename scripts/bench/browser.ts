/**
 * The delay from an encoder's input to Chromium's picture, on the live sample page as it ships. Each frame shows the time
 * at which it went to ffmpeg, as stripes that the page reads back when it presents that frame.
 */

import { join } from "node:path";
import { Chromium } from "../../tests/support/browser.ts";
import { compare, type Figures, percentile, run, sleep } from "./measure.ts";
import { afterglow } from "./servers.ts";

const [WIDTH, HEIGHT, FRAMES_PER_SECOND] = [640, 360, 30];
const STRIPES = 20;
const CLOCK_RANGE_MS = 2 ** STRIPES;
const ENCODER = `-v error -probesize 32 -f rawvideo -pix_fmt gray -s ${WIDTH}x${HEIGHT} -r ${FRAMES_PER_SECOND} -i - ` +
  "-f lavfi -i sine=440:r=44100 -c:v libx264 -preset veryfast -tune zerolatency -g 60 -sc_threshold 0 " +
  "-pix_fmt yuv420p -c:a aac -f flv";
/** Between two keyframes, so that the viewer starts from cached pictures and has to catch up. */
const JOIN_AFTER_MS = 5000;
const SETTLE_MS = 10_000;
const MEASURE_MS = 15_000;

/** As text, because this file is not checked against a browser's types. */
const READER = `
  globalThis.seen = { frames: [], stallsMs: [] };
  addEventListener("DOMContentLoaded", () => {
    const video = document.querySelector("video");
    const canvas = new OffscreenCanvas(${WIDTH}, 1).getContext("2d", { willReadFrequently: true });
    video.addEventListener("waiting", () => seen.stallsMs.push(performance.now()));
    video.requestVideoFrameCallback(function read(_now, { expectedDisplayTime }) {
      const shownAtMs = Date.now() + expectedDisplayTime - performance.now();
      canvas.drawImage(video, 0, 8, ${WIDTH}, 1, 0, 0, ${WIDTH}, 1);
      const { data } = canvas.getImageData(0, 0, ${WIDTH}, 1);
      let stampMs = 0;
      for (let bit = 0; bit < ${STRIPES}; bit++) stampMs |= (data[4 * (bit + 0.5) * ${WIDTH / STRIPES}] > 128) << bit;
      seen.frames.push({ atMs: expectedDisplayTime, delayMs: (shownAtMs - stampMs) % ${CLOCK_RANGE_MS} });
      video.requestVideoFrameCallback(read);
    });
  });`;

interface Seen {
  readonly frames: readonly { readonly atMs: number; readonly delayMs: number }[];
  readonly stallsMs: readonly number[];
}

export async function benchBrowser(scratch: string): Promise<void> {
  const measure = (format: string) => () => measureDelay(join(scratch, "browser-root"), format);
  await onBothCores(() =>
    compare(`From the encoder's input to the picture in Chromium, ${WIDTH}x${HEIGHT} with sound`, {
      "HTTP-FLV": measure("flv"),
      "WebSocket-FLV": measure("ws"),
      "HLS": measure("hls"),
    })
  );
}

/** An encoder and a browser are too much for one core. */
export async function onBothCores<T>(work: () => Promise<T>): Promise<T> {
  const pin = (cores: string) => run("taskset", "-a", "-p", "-c", cores, String(Deno.pid));
  await pin("0,1");
  return await work().finally(() => pin("1"));
}

export async function measureDelay(
  root: string,
  format: string,
  settleMs = SETTLE_MS,
  measureMs = MEASURE_MS,
): Promise<Figures> {
  await using server = await afterglow(root, "0", ["--webrtc-port=0"]);
  await using browser = await Chromium.start();
  const page = await browser.open("about:blank");
  await page.addInitScript(READER);
  await using _encoder = encode(`rtmp://127.0.0.1:${server.port}/live/livestream`);
  await sleep(JOIN_AFTER_MS);
  await page.goto(`http://127.0.0.1:${server.httpPort}/samples/applications/live/livetest.html?format=${format}`);
  await sleep(settleMs + measureMs);
  const { frames, stallsMs } = await page.evaluate("seen") as Seen;
  const delaysMs = frames.filter(({ atMs }) => atMs >= settleMs).map(({ delayMs }) => delayMs);
  if (delaysMs.length === 0) throw new Error(`Chromium showed no picture by ${format}`);
  return {
    "first picture ms": frames[0].atMs,
    "its delay ms": frames[0].delayMs,
    "delay p50 ms": percentile(delaysMs, 0.5),
    "delay p99 ms": percentile(delaysMs, 0.99),
    "frames/s": 1000 * delaysMs.length / (frames.at(-1)!.atMs - settleMs),
    "stalls": stallsMs.filter((atMs) => atMs >= settleMs).length,
  };
}

function encode(url: string): AsyncDisposable {
  const child = new Deno.Command("ffmpeg", { args: [...ENCODER.split(" "), url], stdin: "piped" }).spawn();
  const writer = child.stdin.getWriter();
  const feeding = (async () => {
    for (let count = 0, startMs = Date.now();; count++) {
      // The time at which it was due, so that an encoder that falls behind shows as delay.
      const dueMs = Math.round(startMs + 1000 * count / FRAMES_PER_SECOND);
      await sleep(Math.max(0, dueMs - Date.now()));
      await writer.write(frameShowing(dueMs % CLOCK_RANGE_MS));
    }
  })().catch(() => {});
  return {
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await Promise.all([child.status, feeding]);
    },
  };
}

function frameShowing(stampMs: number): Uint8Array {
  const row = Uint8Array.from({ length: WIDTH }, (_, x) => (stampMs >> Math.floor(x * STRIPES / WIDTH) & 1) * 255);
  const frame = new Uint8Array(WIDTH * HEIGHT);
  for (let y = 0; y < HEIGHT; y++) frame.set(row, y * WIDTH);
  return frame;
}
