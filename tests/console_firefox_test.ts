import assert from "node:assert/strict";
import { Admin } from "./support/admin.ts";
import { PATIENCE_MS, watchPlaying } from "./support/browser.ts";
import { clip, publishers } from "./support/clients.ts";
import { startFirefox } from "./support/firefox.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { ADMIN_PASSWORD, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

Deno.test("the console's main path works in Firefox ESR", async () => {
  await using server = await TestServer.start();
  await using browser = await startFirefox();
  const [page] = await browser.pages();
  const errors = [];
  page.on("pageerror", (error) => errors.push(String(error)));
  page.setDefaultTimeout(PATIENCE_MS);
  await page.setViewport({ width: 1280, height: 800 });
  // A page that is being replaced cannot be asked.
  const holds = (expression: string) => until(() => page.evaluate(expression).catch(() => false), expression, 100);
  const sees = (pattern: RegExp) => holds(`${pattern}.test(document.querySelector("main").innerText)`);
  const click = async (selector: string, text: string) => {
    const find = `[...document.querySelectorAll("${selector}")].find((one) => one.innerText.startsWith("${text}"))`;
    await holds(`${find}?.matches(":not(:disabled)")`);
    await (await page.evaluateHandle(find)).click();
  };

  await page.goto(new Admin(server).url(""));
  await page.type("[name=name]", "admin");
  await page.type("[name=password]", ADMIN_PASSWORD);
  await page.keyboard.press("Enter");
  await sees(/All is well/);
  await holds(`document.querySelectorAll("figure canvas").length === 6`);

  await using _encoder = publishers.ffmpeg(server.url("live/camera"), await clip(), "-re -stream_loop -1");
  await click("table a", "live/camera");
  await sees(/H\.264.*320×180/);
  await click("button", "Play Stream");
  await watchPlaying(page, { selector: "dialog video" });
  await page.keyboard.press("Escape");
  await holds(`document.activeElement.innerText === "Play Stream"`);

  await click("button", "Relay…");
  await page.type("[name=url]", server.url("live/copy"));
  await page.keyboard.press("Enter");
  await sees(/Relay 1\s+Running/);

  await using viewer = await Peer.playing(server, "live/lobby", "none");
  await click("aside a", "lobby");
  await click(".tabs a", "Clients");
  await click("td button", "Disconnect");
  await click("dialog button", "Disconnect");
  await viewer.closed;
  await click("aside a", "Log");
  await sees(/publishes "camera"/);

  await click("button", "Log out");
  await holds(`document.querySelector("[name=password]") !== null`);
  assert.deepEqual(errors, []);
});
