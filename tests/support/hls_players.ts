/** Five real HLS players, and a clip whose pictures show their own numbers, so that each can say which ones it played. */
import assert from "node:assert/strict";
import type { Page } from "playwright-core";
import { Chromium, untilInPage } from "./browser.ts";
import { mediaOf, type Tag } from "./flv.ts";
import { ffmpeg } from "./media_readers.ts";
import { Process } from "./processes.ts";
import type { Peer } from "./rtmp_peer.ts";
import { Folder } from "./server.ts";

const [WIDTH, HEIGHT, BARS] = [160, 96, 10];
const BAR_WIDTH = WIDTH / BARS;
const HLS_JS = new URL("hls.min.js", import.meta.resolve("hls.js"));
const NOBODY = 65534;

/** Each picture has ten bars, which are the bits of its number. */
export async function numberedClip(
  { seconds = 8, rate = 10, gopSeconds = 2, audio = "-c:a aac" } = {},
): Promise<Tag[]> {
  const bars = `color=s=${BARS}x2:r=${rate},format=gray,geq=255*mod(floor(N/pow(2\\,X))\\,2)`;
  return mediaOf(
    await ffmpeg(
      `-f lavfi -i ${bars},scale=${WIDTH}:${HEIGHT}:flags=neighbor -f lavfi -i sine=440:r=44100 -t ${seconds} ` +
        `-c:v libx264 -preset veryfast -bf 0 -g ${gopSeconds * rate} -sc_threshold 0 -pix_fmt yuv420p ${audio} -f flv`,
    ),
  );
}

export const range = (from: number, to: number) => Array.from({ length: to - from }, (_, at) => from + at);

/** The sequence headers, and the frames of that time. */
export function excerpt(tags: Tag[], fromMs: number, toMs = Infinity): Tag[] {
  return tags.filter(({ timeMs, payload }) => payload[1] === 0 || (timeMs >= fromMs && timeMs < toMs));
}

/** Sends each tag when its time comes, as an encoder does. */
export async function sendInTime(publisher: Peer, tags: Tag[]) {
  const startMs = performance.now() - tags.find(({ payload }) => payload[1] === 1)!.timeMs;
  for (const tag of tags) {
    const waitMs = startMs + tag.timeMs - performance.now();
    if (waitMs > 20) await new Promise((resolve) => setTimeout(resolve, waitMs));
    publisher.send(tag);
  }
  await publisher.sync();
}

function numbersIn(gray: Uint8Array): number[] {
  return range(0, gray.length / (WIDTH * HEIGHT)).map((picture) =>
    range(0, BARS).reduce((sum, bit) => sum + (gray[picture * WIDTH * HEIGHT + (bit + 0.5) * BAR_WIDTH] >> 7 << bit), 0)
  );
}

export async function numbersOf(media: Uint8Array): Promise<number[]> {
  return numbersIn(await ffmpeg("-i in -map 0:v -fps_mode passthrough -pix_fmt gray -f rawvideo", media));
}

export interface HlsPlayer extends AsyncDisposable {
  /** Waits for it to reach the end by itself, and gives the numbers of the pictures that it played. */
  result(): Promise<number[]>;
}

function program(
  name: string,
  argsFor: (file: string) => string[],
  read: (saved: Uint8Array) => number[] | Promise<number[]>,
) {
  const folder = new Folder();
  // VLC is not meant to be run by root.
  const user = name === "vlc" && Deno.uid() === 0 ? { uid: NOBODY, gid: NOBODY, env: { HOME: folder.path } } : {};
  if (user.uid) Deno.chownSync(folder.path, NOBODY, NOBODY);
  const process = new Process(name, argsFor(folder.at("saved")), { cwd: folder.path, ...user });
  return {
    process,
    async result() {
      await process.succeeds();
      return read(folder.read("saved"));
    },
    async [Symbol.asyncDispose]() {
      await process[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
}

export const PROGRAMS = {
  ffmpeg: (url: string) =>
    program("ffmpeg", (file) => [
      ..."-v error -nostdin -i".split(" "),
      url,
      ..."-map 0:v -fps_mode passthrough -pix_fmt gray -f rawvideo".split(" "),
      file,
      ..."-map 0:a? -map 0:v -f null -".split(" "),
    ], numbersIn),
  playbin3: (url: string) =>
    program("gst-launch-1.0", (file) => [
      "playbin3",
      `uri=${url}`,
      "audio-sink=fakesink",
      `video-sink=videoconvert ! video/x-raw,format=GRAY8 ! filesink location=${file}`,
    ], numbersIn),
  VLC: (url: string) =>
    program("vlc", (file) => [
      ..."-I dummy --play-and-exit --no-metadata-network-access --no-sout-audio".split(" "),
      `--sout=#std{access=file,mux=ts,dst=${file}}`,
      url,
    ], numbersOf),
};

const PAGE = `<!doctype html><script src="hls.js"></script><video muted autoplay crossorigin></video><script>
  const video = document.querySelector("video");
  const canvas = new OffscreenCanvas(${WIDTH}, ${HEIGHT}).getContext("2d", { willReadFrequently: true });
  const [shown, captions] = [[], []];
  // Noted as they are added, because Chromium empties hls.js's text track once, soon after it is made.
  const tags = new Set();
  const { addCue } = TextTrack.prototype;
  TextTrack.prototype.addCue = function (cue) {
    if (this.kind === "metadata") tags.add(cue);
    addCue.call(this, cue);
  };
  let failure, hls;
  video.onerror = () => failure ??= video.error.message;
  video.requestVideoFrameCallback(function look() {
    canvas.drawImage(video, 0, 0, ${WIDTH}, ${HEIGHT});
    const { data } = canvas.getImageData(0, 8, ${WIDTH}, 1);
    let number = 0;
    for (let bit = 0; bit < ${BARS}; bit++) number += data[4 * (bit + 0.5) * ${BAR_WIDTH}] >> 7 << bit;
    shown.push({ number, atMs: Date.now() });
    video.requestVideoFrameCallback(look);
  });
  function play(player, url, config) {
    if (player === "Chromium") return void (video.src = url);
    hls = new Hls({ enableWorker: false, ...config });
    hls.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && (failure ??= details));
    hls.on(Hls.Events.CUES_PARSED, (_, { cues }) => captions.push(...cues.map(({ text }) => text)));
    hls.attachMedia(video);
    hls.loadSource(url);
  }
</script>`;

export class PagePlayer implements HlsPlayer {
  constructor(readonly page: Page) {}

  play(player: "Chromium" | "hls.js", url: string, config = {}) {
    return this.page.evaluate(`play(...${JSON.stringify([player, url, config])})`);
  }

  /** Waits for an expression to be true, and fails if the player does. */
  async until(expression: string) {
    await untilInPage(this.page, `failure || (${expression})`);
    assert.equal(await this.page.evaluate("failure"), undefined);
  }

  /** A browser skips pictures when the machine is busy, so these may have holes. */
  shown(): Promise<{ number: number; atMs: number }[]> {
    return this.page.evaluate("shown");
  }

  async result() {
    await this.until("video.ended");
    return (await this.shown()).map(({ number }) => number);
  }

  [Symbol.asyncDispose]() {
    return this.page.close();
  }
}

/** Chromium, and a page for it that has hls.js. */
export class PlayerBrowser {
  #site = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    if (!url.endsWith(".js")) return new Response(PAGE, { headers: { "Content-Type": "text/html" } });
    return new Response(Deno.readFileSync(HLS_JS));
  });

  private constructor(readonly chromium: Chromium) {}

  static async start() {
    return new PlayerBrowser(await Chromium.start());
  }

  async open() {
    return new PagePlayer(await this.chromium.open(`http://127.0.0.1:${this.#site.addr.port}/`));
  }

  async [Symbol.asyncDispose]() {
    await this.chromium[Symbol.asyncDispose]();
    await this.#site.shutdown();
  }
}
