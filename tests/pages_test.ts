/** The welcome page and the sample pages, in Chromium. */
import assert from "node:assert/strict";
import type { Page } from "playwright-core";
import { Chromium, untilInPage, watchPlaying } from "./support/browser.ts";
import { clip, H264_AAC, publishers } from "./support/clients.ts";
import { fixture } from "./support/ffmpeg8.ts";
import { get, getOk, httpUrl, rawHttp } from "./support/http.ts";
import { ffmpeg } from "./support/media_readers.ts";
import { Process } from "./support/processes.ts";
import { type Files, TestServer } from "./support/server.ts";
import { Stranger } from "./support/stranger.ts";

const LIVETEST = "samples/applications/live/livetest.html";
const VODTEST = "samples/applications/vod/vodtest.html";
const PHONE = { viewport: { width: 320, height: 640 }, isMobile: true, hasTouch: true };
const LOOPED = "-re -stream_loop -1";

/** Disposing of it checks that no page has thrown. */
async function site(files: Files = {}) {
  const server = await TestServer.start({ files });
  const browser = await Chromium.start();
  return {
    server,
    browser,
    open: (path: string, options = {}) => browser.open(httpUrl(server, path), options),
    async [Symbol.asyncDispose]() {
      await using _server = server;
      await browser[Symbol.asyncDispose]();
      assert.deepEqual(browser.errors, []);
    },
  };
}

const shows = (page: Page, selector: string, hasText: string) => page.locator(selector, { hasText }).waitFor();

Deno.test("the welcome page's ffmpeg line starts its player, which follows the stream off the air and back", async () => {
  await using web = await site();
  const page = await web.open("", { permissions: ["clipboard-read", "clipboard-write"] });
  await shows(page, ".curtain", "Waiting for the stream");
  await shows(page, "#server", web.server.url("live"));
  assert.equal(await page.textContent("#key"), "livestream");
  await page.click("#ffmpeg + button");
  await shows(page, "#ffmpeg + button", "Copied");
  const line = await page.evaluate("navigator.clipboard.readText()");
  assert.equal(await page.evaluate("String(getSelection())"), line, "what is copied where there is no clipboard API");
  await using encoder = new Process("sh", ["-c", `exec ${line}`]);
  await watchPlaying(page);
  await shows(page, "#status", "Live, 1280 × 720");
  encoder.kill("SIGINT");
  await shows(page, ".curtain", "Waiting for the stream");
  await using _next = publishers.ffmpeg(web.server.url("live/livestream"), await clip(), LOOPED);
  await shows(page, "#status", "Live, 320 × 180");
  await watchPlaying(page);
});

Deno.test("a stranger is told where the key goes, and neither the key nor the names of files", async () => {
  await using web = await site({ "vod/media/unlisted.flv": await clip() });
  const { server } = web;
  await using stranger = await Stranger.to(server.httpPort);
  const page = await web.browser.open(`http://127.0.0.1:${stranger.port}/`);
  await shows(page, "#key", "livestream?key=PUBLISH_KEY");
  assert.ok(await page.isVisible("#key-note"));
  assert.ok(!(await page.content()).includes(server.keys.publishKey));
  await page.click("text=File player");
  await page.waitForSelector("#files-note");
  assert.deepEqual(await page.locator("#files option").allTextContents(), ["sample.flv"]);

  const list = httpUrl(server, "samples/vodtest.json");
  assert.match((await getOk(list)).text, /unlisted/);
  assert.equal((await get(list, { Origin: "https://elsewhere.example" })).status, 404);
  // A name that has been pointed at this machine, and a page there that withholds its address.
  assert.match(await rawHttp(server, "GET /samples/vodtest.json HTTP/1.0\r\nHost: elsewhere.example\r\n\r\n"), / 404 /);
});

Deno.test("livetest plays by HTTP-FLV, WebSocket-FLV and low-latency HLS", async () => {
  await using web = await site();
  await using _publisher = publishers.ffmpeg(web.server.url("live/a/cam"), await clip(), LOOPED);
  const page = await web.open(`${LIVETEST}?stream=live/a/cam`);
  await watchPlaying(page);
  const socket = page.waitForEvent("websocket");
  await page.selectOption("#format", "ws");
  assert.equal((await socket).url(), httpUrl(web.server, "live/a/cam.flv", "ws"));
  await watchPlaying(page);
  const blocked = page.waitForResponse((response) => /_HLS_part=/.test(response.url()) && response.ok());
  await page.selectOption("#format", "hls");
  await blocked;
  await watchPlaying(page);
});

Deno.test("vodtest lists the files, plays them by HLS and FLV, and seeks to the right picture", async () => {
  // The corner is red for the first half minute, and then blue.
  const marked = "drawbox=0:0:40:40:red:fill,drawbox=0:0:40:40:blue:fill:enable='gte(t,30)'";
  const film = await ffmpeg(
    `-f lavfi -i testsrc2=s=160x90:r=25 -f lavfi -i sine -vf ${marked} ${H264_AAC} -preset ultrafast -t 60 -f mp4`,
  );
  const name = "films/<i>100% ü#1.mp4";
  await using web = await site({ [`vod/media/${name}`]: film, "vod/media/notes.txt": "" });
  const page = await web.open(VODTEST);
  await watchPlaying(page);
  assert.deepEqual(await page.locator("#files option").allTextContents(), ["sample.flv", name]);
  await page.selectOption("#files", { label: name });
  for (const format of ["hls", "flv"]) {
    await page.selectOption("#format", format);
    await shows(page, "#status", "160 × 90");
    for (const [seconds, channel] of [[45, 2], [5, 0]]) {
      await page.evaluate(`document.querySelector("video").currentTime = ${seconds}`);
      await watchPlaying(page, { seconds: 0.5 });
      const [nowSeconds, corner] = await page.evaluate(`(() => {
        const [video, canvas] = [document.querySelector("video"), new OffscreenCanvas(9, 9).getContext("2d")];
        canvas.drawImage(video, 0, 0);
        return [video.currentTime, [...canvas.getImageData(8, 8, 1, 1).data.slice(0, 3)]];
      })()`) as [number, number[]];
      assert.ok(nowSeconds > seconds, `${format}: at ${nowSeconds}`);
      assert.equal(corner.findIndex((level) => level > 128), channel, `${format}: ${corner} at ${nowSeconds}`);
    }
  }
  await page.fill("#stream", "vod/missing");
  await page.click("text=Go");
  await shows(page, ".curtain", "Failed to play missing; stream not found.");
});

Deno.test("AV1 and VP9 with Opus play in Chromium, and a codec that it lacks is reported", async () => {
  await using web = await site({
    "vod/media/av1.flv": await Deno.readFile(fixture("av1-opus")),
    "vod/media/vp9.flv": await Deno.readFile(fixture("vp9-opus")),
    "vod/media/old.flv": await clip({ codecs: "-c:v flv -an" }),
  });
  const page = await web.open("samples/HelloWorld.html");
  const go = (name: string, format: string) =>
    page.goto(httpUrl(web.server, `${VODTEST}?stream=vod/${name}&format=${format}`));
  for (const [name, format] of [["av1", "hls"], ["av1", "flv"], ["vp9", "hls"]]) {
    await go(name, format);
    await page.evaluate(`document.querySelector("video").loop = true`);
    await watchPlaying(page, { seconds: 0.5 });
  }
  await go("old", "hls");
  await shows(page, ".curtain", "HLS cannot carry Sorenson");
  await go("old", "flv");
  await shows(page, ".curtain", "cannot decode");
});

Deno.test("vodtest shows wide pixels wide, and plays an MP3 from its menu", async () => {
  await using web = await site({
    "vod/media/wide.flv": await clip({ size: "240x180", codecs: `${H264_AAC} -aspect 16:9` }),
    "vod/media/song.mp3": await ffmpeg("-f lavfi -i sine -t 3 -f mp3"),
  });
  const page = await web.open(`${VODTEST}?stream=vod/wide&format=hls`);
  await shows(page, "#status", "320 × 180");
  await page.selectOption("#files", { label: "song.mp3" });
  await shows(page, "#status", "sound only");
});

Deno.test("HelloWorld connects, calls and disconnects, and says so if its application is missing", async () => {
  await using web = await site();
  const page = await web.open("samples/HelloWorld.html");
  await page.click("button:text-is('Connect')");
  await shows(page, "#reply", "Hello, World!");
  await page.click("button:text-is('Disconnect')");
  await shows(page, "#status", "NetConnection.Connect.Closed");
  assert.equal(await page.textContent("#reply"), "");
  await Deno.remove(web.server.at("HelloWorld"), { recursive: true });
  await page.click("button:text-is('Connect')");
  await shows(page, "#status", "afterglow init");
});

Deno.test("two tabs chat in a room that a third does not hear, and their text stays text", async () => {
  await using web = await site();
  const join = async (nickname: string, room: string) => {
    const page = await web.open(`samples/chat.html?room=${room}`, PHONE);
    await page.fill("#nickname", nickname);
    await page.click("#join button");
    return page;
  };
  const submit = async (page: Page, field: string, text: string) => {
    await page.fill(field, text);
    await page.press(field, "Enter");
  };
  const markup = `<img src=x onerror=alert(1)>${"w".repeat(200)}`;
  const [ann, bob] = [await join("Ann", "café one"), await join("<b>Bob", "café one")];
  await shows(ann, "#people", "<b>Bob");
  await submit(bob, "#text", markup);
  await shows(ann, "#lines p", `<b>Bob${markup}`);
  await submit(ann, "#text", "Hello");
  await shows(bob, "#lines p", "AnnHello");
  await submit(ann, "#topic", "<u>Films");
  await shows(bob, "#title", "café one · <u>Films");
  assert.equal(await ann.locator("main :is(img, b, u)").count(), 0);
  assert.equal(await ann.evaluate("document.documentElement.scrollWidth"), PHONE.viewport.width);

  const other = await join("Ann", "café one");
  await shows(other, "#status", "That nickname is taken");
  await submit(other, "#room", "two");
  await submit(other, "#text", "Anyone?");
  await shows(other, "#lines p", "Anyone?");
  await bob.click("#leave");
  await shows(ann, "#lines p", "<b>Bob left");
  assert.deepEqual(await ann.locator("#people li").allTextContents(), ["Ann"]);
  assert.doesNotMatch((await ann.textContent("#lines"))!, /Anyone/);
});

Deno.test("two tabs move one ball, by hand and by key", async () => {
  await using web = await site();
  const [desk, phone] = [await web.open("samples/ball.html"), await web.open("samples/ball.html", PHONE)];
  for (const page of [desk, phone]) await shows(page, "#status", "Connected");
  const isAt = (page: Page, x: number, y: number) =>
    untilInPage(
      page,
      `(() => {
        const [field, ball] = ["#field", "#ball"].map((id) => document.querySelector(id).getBoundingClientRect());
        return Math.hypot((ball.x - field.x) / (field.width - ball.width) - ${x},
          (ball.y - field.y) / (field.height - ball.height) - ${y}) < 0.02;
      })()`,
    );
  await desk.hover("#ball");
  await desk.mouse.down();
  await desk.mouse.move(1, 1, { steps: 5 });
  await desk.mouse.up();
  await isAt(phone, 0, 0);
  await phone.press("#field", "ArrowDown");
  await isAt(desk, 0, 0.05);
  const { width, height } = (await phone.locator("#field").boundingBox())!;
  await phone.tap("#field", { position: { x: width - 10, y: height - 10 } });
  await isAt(desk, 1, 1);
  await desk.reload();
  await isAt(desk, 1, 1);
});

Deno.test("every page fits a phone, and all that it loads or links to is in the executable", async () => {
  await using web = await site();
  const page = await web.open("samples/", PHONE);
  const failures: string[] = [];
  page.on(
    "response",
    (response) =>
      /\.(html|js|css|svg|json)$/.test(response.url()) && response.status() >= 400 && failures.push(response.url()),
  );
  const links = new Set(await page.evaluate("[...document.links].map((link) => link.href)") as string[]);
  assert.equal(links.size, 9);
  for (const link of links) {
    await page.goto(link);
    await page.waitForSelector("h1");
    assert.equal(await page.evaluate("document.documentElement.scrollWidth"), PHONE.viewport.width, link);
  }
  assert.deepEqual(failures, []);
});
