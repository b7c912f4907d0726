/** The publish page, the two samples, and the media half of the browser module. */
import assert from "node:assert/strict";
import { Admin, LIVE } from "./support/admin.ts";
import { Chromium, untilInPage, watchPlaying } from "./support/browser.ts";
import { httpUrl } from "./support/http.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { TestServer } from "./support/server.ts";

const SCRIPT = `
  application.onConnect = function (client, word) {
    if (word === "open") application.acceptConnection(client);
    else application.rejectConnection(client);
    client.word = word;
  };
  application.onPublish = function (client, stream) { trace("publishes " + stream.name + " with " + client.word); };
`;

Deno.test("pages that publish and play by WebRTC", async (t) => {
  await using server = await TestServer.start({ files: { "old/main.asc": SCRIPT }, flags: ["--workers=2"] });
  await using chromium = await Chromium.start();
  const status = (page, pattern: RegExp) =>
    untilInPage(page, `${pattern}.test(document.querySelector("#status").textContent)`);

  await t.step("the publish page goes live, and its link plays", async () => {
    await using page = await chromium.open(httpUrl(server, "live/cam/publish"));
    await page.locator(".curtain").waitFor({ state: "hidden" });
    await page.selectOption("#rate", "500");
    await page.click("#go");
    await status(page, /Live, at [1-9]/);
    await page.click("#mute");
    await using viewer = await chromium.open(await page.textContent("#watch"));
    await watchPlaying(viewer);
    assert.equal((await new Admin(server).get(`${LIVE}/streams/cam`)).viewers, 1);
    await page.click("#go");
    await server.logged(/stopped publishing "cam"/);
    await status(viewer, /Off the air/);
  });

  await t.step("it explains a denied camera, and that a camera needs HTTPS", async () => {
    const denied =
      `navigator.mediaDevices.getUserMedia = () => Promise.reject(new DOMException("", "NotAllowedError"))`;
    for (
      const [script, words] of [[denied, /not allowed/], [
        `Object.defineProperty(window, "isSecureContext", { value: false })`,
        /only over HTTPS/,
      ]]
    ) {
      await using page = await chromium.open("about:blank", { viewport: { width: 390, height: 800 } });
      await page.addInitScript(script);
      await page.goto(httpUrl(server, "live/cam/publish"));
      await status(page, words);
    }
  });

  await t.step("the people of a meeting see each other", async () => {
    await using stack = new AsyncDisposableStack();
    const pages = [];
    for (const name of ["Ann", "<b>Bo"]) {
      const page = stack.use(await chromium.open(httpUrl(server, "samples/meeting.html")));
      await page.fill("#nickname", name);
      await page.click("#join button");
      await status(page, /In lobby/);
      pages.push(page);
    }
    await watchPlaying(pages[0], { selector: "figure:nth-child(2) video" });
    await watchPlaying(pages[1], { selector: "figure:nth-child(1) video" });
    assert.deepEqual(await pages[0].locator("figcaption").allTextContents(), ["You", "<b>Bo"]);
    await pages[1].click("#leave");
    await untilInPage(pages[0], `document.querySelectorAll("figure").length === 1`);
  });

  await t.step("a video message is recorded and played back", async () => {
    await using page = await chromium.open(httpUrl(server, "samples/messages.html"));
    await page.click("#record");
    await status(page, /Recording/);
    await watchPlaying(page, { seconds: 2 });
    await page.click("#record");
    await server.logged(/Finished recording/);
    await page.click("#play");
    await status(page, /Playing/);
    await watchPlaying(page, { seconds: 0.5 });
    await status(page, /Played/);
    const [{ name }] = Deno.readDirSync(server.at("messages/streams/_definst_"));
    assert.ok((await decodedHashes(server.read(`messages/streams/_definst_/${name}`), "v:0")).length > 10);
  });

  await t.step("the manual's example records and plays", async () => {
    await using page = await chromium.open(httpUrl(server, "samples/messages.html"));
    const [, body] = /```js\n(.*?)```/s.exec(Deno.readTextFileSync(new URL("../docs/webrtc.md", import.meta.url)));
    await page.route("**/example.js", (route) => route.fulfill({ body, contentType: "text/javascript" }));
    await page.evaluate(`import("/example.js").then(() => {})`);
    await untilInPage(page, `document.querySelector("video").videoWidth > 0`);
  });

  await t.step(
    "the media belongs to the client that an FMS script has admitted, and a refusal has its code",
    async () => {
      await using page = await chromium.open(httpUrl(server, "samples/HelloWorld.html"));
      const codes = await page.evaluate(`(async () => {
      const connection = await (await import("/afterglow.js")).connect("old", { args: ["open"] });
      const microphone = await navigator.mediaDevices.getUserMedia({ audio: true });
      const voice = await connection.publish("voice", microphone);
      const second = await connection.publish("voice", microphone).catch((error) => error.code);
      await connection.close();
      await voice.closed;
      return second;
    })()`);
      assert.equal(codes, "NetStream.Publish.BadName");
      assert.match(server.log, /publishes voice with open/);
    },
  );
  assert.deepEqual(chromium.errors, []);
});
