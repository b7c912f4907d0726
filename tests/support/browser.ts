import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core";
import { CHROMIUM } from "../../scripts/tools.ts";
import { until } from "./waiting.ts";

export const PATIENCE_MS = Number(Deno.env.get("AFTERGLOW_TEST_PATIENCE_MS") ?? 60_000);

const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  // It reaches for no host but this one.
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
  "--no-proxy-server",
  "--autoplay-policy=no-user-gesture-required",
  // WebRTC gets a made-up camera and microphone, and announces no name on the network.
  "--use-fake-device-for-media-stream",
  "--use-fake-ui-for-media-stream",
  "--allow-loopback-in-peer-connection",
  "--disable-features=WebRtcHideLocalIpsWithMdns,MediaRouter,LocalNetworkAccessChecks",
];

export function pathOfProgram(name: string): string {
  const path = (Deno.env.get("PATH") ?? "").split(delimiter).map((folder) => resolve(folder, name)).find(existsSync);
  assert.ok(path, `${name} is not on the path`);
  return path;
}

/** Headless Chromium, with a profile of its own. */
export class Chromium {
  /** What its pages have thrown and not caught, and what their content policy has blocked. */
  errors: string[] = [];

  private constructor(readonly browser: Browser) {}

  static async start() {
    return new Chromium(await chromium.launch({ executablePath: pathOfProgram(CHROMIUM), args: FLAGS }));
  }

  /** A tab that shares nothing with the others. */
  async open(url: string, options?: BrowserContextOptions): Promise<Page> {
    const page = await this.browser.newPage(options);
    page.setDefaultTimeout(PATIENCE_MS);
    page.on("pageerror", (error) => this.errors.push(String(error.stack ?? error)));
    page.on("console", (message) => /Content Security Policy/.test(message.text()) && this.errors.push(message.text()));
    await page.goto(url);
    return page;
  }

  [Symbol.asyncDispose]() {
    return this.browser.close();
  }
}

/** Playwright's own `waitForFunction` needs `eval`, which the pages' content policy forbids. */
export function untilInPage(page: Page, expression: string): Promise<unknown> {
  return until(() => page.evaluate(expression), expression, 100);
}

/** Waits until the page's video has played on by `seconds`, and has shown several different pictures on the way. */
export async function watchPlaying(page: Page, { seconds = 1, selector = "video" } = {}): Promise<void> {
  // As text, because this file is not checked against a browser's types.
  await page.evaluate(`globalThis.watched = { pictures: new Set(), seconds: 0 }`);
  await untilInPage(
    page,
    `(() => {
      const video = document.querySelector(${JSON.stringify(selector)});
      if (video?.error) throw new Error(video.error.message);
      if (!video || video.readyState < 2 || video.seeking) return false;
      const canvas = new OffscreenCanvas(32, 18).getContext("2d");
      canvas.drawImage(video, 0, 0, 32, 18);
      watched.pictures.add(canvas.getImageData(0, 0, 32, 18).data.join());
      const step = video.currentTime - watched.last;
      if (step > 0) watched.seconds += Math.min(step, 0.3);
      watched.last = video.currentTime;
      return watched.seconds >= ${seconds} && watched.pictures.size >= 3;
    })()`,
  );
}
