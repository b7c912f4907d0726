/** WHIP and WHEP with Chromium. */
import assert from "node:assert/strict";
import { accessRows } from "./support/access_log.ts";
import { Admin } from "./support/admin.ts";
import { Chromium, pathOfProgram, untilInPage } from "./support/browser.ts";
import { clip, players, publishers } from "./support/clients.ts";
import { httpUrl } from "./support/http.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { handler, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";
import { assertDecodes, lossyProxy, PAGE_SCRIPT, webRtcPortOf } from "./support/webrtc.ts";

const STUDIO = handler(`
  app.onPlay((client, stream) => client.protocol !== "webrtc" || stream.query.get("token") === "paid");
  app.onLive((stream) => stream.record());
`);
const SHOW = "applications/studio/instances/_definst_/streams/show";

/** Checks that each picture of the viewer's is one that was sent. Gives the most in a row that it has missed. */
async function comparePictures(page) {
  const [sent, got] = await page.evaluate("[camera.pictures, viewer.pictures]");
  assert.deepEqual(got.filter((picture) => !sent.includes(picture)), [], "The viewer got pictures that were not sent");
  // The first is a keyframe, and two of those may end alike.
  const span = sent.slice(sent.indexOf(got[1]), sent.indexOf(got.at(-1)));
  return Math.max(
    ...span.map((picture) => got.includes(picture) ? " " : "x").join("").split(" ").map(({ length }) => length),
  );
}

Deno.test("Chromium publishes and plays by WebRTC", async (t) => {
  await using server = await TestServer.start({
    files: { "studio/main.ts": STUDIO },
    flags: [`--ffmpeg=${pathOfProgram("ffmpeg")}`],
  });
  await using chromium = await Chromium.start();
  // Another origin than the server's, so it needs CORS and the key.
  const page = await chromium.open("about:blank");
  await page.route("**/blank", (route) => route.fulfill({ contentType: "text/html", body: "<body>" }));
  await page.goto(`http://localhost:${server.adminPort}/blank`);
  await page.evaluate(PAGE_SCRIPT);
  const admin = new Admin(server);
  const start = (name, call, path, options = {}) =>
    page.evaluate(
      `${call}("${httpUrl(server, `${path}/${call}`)}", ${
        JSON.stringify(options)
      }).then((one) => void (globalThis.${name} = one))`,
    );
  const token = server.keys.publishKey;
  const stopBoth = () => page.evaluate("viewer.peer.close(), camera.stop().then(() => camera.peer.close())");

  await t.step(
    "a camera gets keys, gates, the console, a recording, HLS and logs, and may change its size",
    async () => {
      await assert.rejects(start("camera", "whip", "studio/show"), /403 .*needs the publish key/);
      await start("camera", "whip", "studio/show", { token });
      const stream = await admin.until(SHOW, ({ video, audio }) => video?.width === 320 && audio);
      assert.deepEqual([stream.video.codec, stream.audio.codec], ["H.264", "Opus"]);
      await assert.rejects(start("viewer", "whep", "studio/show"), /403 /);
      await start("viewer", "whep", "studio/show", { token: "paid" });
      await using hls = players.ffmpeg(httpUrl(server, "studio/show.m3u8"), "-live_start_index 0 -t 2 -an");
      await assertDecodes(page, "viewer");
      // Without feedback Chromium would never think that the network takes more than it started with.
      await untilInPage(
        page,
        `camera.peer.getStats().then((all) => all.values().some((one) => one.availableOutgoingBitrate > 400_000))`,
      );
      await until(async () => (await page.evaluate(`camera.stats("outbound-rtp", "video")`)).keyFramesEncoded >= 3);
      assert.ok((await decodedHashes(await hls.result(), "v:0")).length > 10);
      await page.evaluate("camera.scale(2)");
      await untilInPage(page, "viewer.video.videoWidth === 160");
      await comparePictures(page);
      assert.equal(await page.evaluate("camera.stop()"), 200);
      await untilInPage(page, `viewer.peer.getReceivers()[0].transport.state === "closed"`);
      await stopBoth();

      await server.logged(/Finished recording/);
      const recording = server.read("studio/streams/_definst_/show.flv");
      assert.ok((await decodedHashes(recording, "v:0")).length > 40);
      const rows = () =>
        accessRows(server.text("logs/access.00.log")).filter((row) =>
          row["c-proto"] === "webrtc" && row["x-category"] === "stream"
        );
      await until(() => rows().length === 6);
      assert.deepEqual(rows().map((row) => `${row["x-event"]} ${row["x-status"]}`).slice(0, 4), [
        "publish 403",
        "publish 200",
        "play 401",
        "play 200",
      ]);
      assert.ok(!(server.log + server.text("logs/access.00.log")).includes(token));
    },
  );

  for (const codec of ["VP8", "VP9", "AV1"]) {
    await t.step(`${codec} passes unchanged`, async () => {
      await start("camera", "whip", `live/${codec}`, { token, codec });
      await start("viewer", "whep", `live/${codec}`);
      assert.equal((await assertDecodes(page, "viewer", { pictures: 10 })).frameWidth, 320);
      await comparePictures(page);
      await stopBoth();
    });
  }

  await t.step("simulcast layers become tracks, the tallest first", async () => {
    await start("camera", "whip", "live/layers", { token, simulcast: true });
    await start("viewer", "whep", "live/layers");
    await untilInPage(page, "viewer.video.videoWidth === 640");
    await stopBoth();
  });

  await t.step("both ways work over TCP alone, and outlast an ICE restart", async () => {
    await start("camera", "whip", "live/tcp", { token, tcpOnly: true });
    await start("viewer", "whep", "live/tcp", { tcpOnly: true });
    await assertDecodes(page, "viewer", { pictures: 10 });
    await page.evaluate("Promise.all([camera.restart(), viewer.restart()])");
    await assertDecodes(page, "viewer", { pictures: 30 });
    await stopBoth();
  });

  await t.step("5% loss and 50 ms each way cost no second of pictures, and a new address is followed", async () => {
    await using proxy = await lossyProxy(webRtcPortOf(server));
    await start("camera", "whip", "live/lossy", { token, viaPort: proxy.port });
    await start("viewer", "whep", "live/lossy", { viaPort: proxy.port });
    const { nackCount } = await assertDecodes(page, "viewer", { pictures: 140 });
    assert.ok(nackCount > 0 && proxy.lostCount > 20);
    // The fake camera gives 20 pictures a second.
    assert.ok(await comparePictures(page) < 20);
    await proxy.rebind();
    await assertDecodes(page, "viewer");
    await stopBoth();
  });

  await t.step("a stream with B-frames and AAC, as OBS sends it, plays with sound, and so does a file", async () => {
    await using _obs = publishers.ffmpeg(server.url("live/obs"), await clip(), "-re -stream_loop -1");
    await server.logged(/publishes "obs"/);
    await start("viewer", "whep", "live/obs");
    assert.equal((await assertDecodes(page, "viewer", { pictures: 40 })).frameWidth, 320);
    await page.evaluate("viewer.peer.close()");
    await start("viewer", "whep", "vod/sample");
    await assertDecodes(page, "viewer");
    await page.evaluate("viewer.peer.close()");
  });
  assert.deepEqual(chromium.errors, []);
});
