/** Live HLS in real time, judged by the pictures that five real players show. */
import assert from "node:assert/strict";
import { encodeAmf0 } from "../src/base/amf/amf0_encoder.ts";
import { assertSameFrames, clip } from "./support/clients.ts";
import { buildFlv, isFrame, type Tag } from "./support/flv.ts";
import {
  excerpt,
  type HlsPlayer,
  numberedClip,
  numbersOf,
  PagePlayer,
  PlayerBrowser,
  PROGRAMS,
  range,
  sendInTime,
} from "./support/hls_players.ts";
import { enter } from "./support/hls_viewer.ts";
import { get, getOk, httpUrl } from "./support/http.ts";
import { ffmpeg } from "./support/media_readers.ts";
import { readVariant } from "./support/playlist.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { count, edgeOf, WITH_SECRET } from "./support/scaling.ts";
import { handler, liveSettings, serverXml, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const IN_BROWSER = ["Chromium", "hls.js"] as const;

/** Starts all five on a stream that has had no HLS viewer, and waits until each has asked for it. */
async function startPlayers(stack: AsyncDisposableStack, server: TestServer, path: string) {
  const web = stack.use(await PlayerBrowser.start());
  const pages = await Promise.all(IN_BROWSER.map(() => web.open()));
  const url = httpUrl(server, path);
  const players = new Map<string, HlsPlayer>(
    Object.entries(PROGRAMS).map(([name, start]) => [name, stack.use(start(url))]),
  );
  for (const [at, name] of IN_BROWSER.entries()) {
    players.set(name, pages[at]);
    await pages[at].play(name, url);
  }
  await until(() => count(server, / plays /) >= players.size);
  return players;
}

async function assertAllPlay(players: Map<string, HlsPlayer>, wanted: number[]) {
  for (const [name, player] of players) {
    const played = await player.result();
    const story = `${name} played ${played}`;
    if (player instanceof PagePlayer) {
      // A busy machine makes a browser skip pictures, so it is held to their order, and to having buffered them all.
      assert.ok(played.every((number, at) => wanted.includes(number) && number >= (played[at - 1] ?? 0)), story);
      assert.ok(new Set(played).size > 10, story);
      const [rangeCount, endSeconds] = await player.page.evaluate<number[]>(
        "[video.buffered.length, video.currentTime]",
      );
      assert.ok(
        rangeCount === 1 && Math.abs(endSeconds - wanted.length / 10) < 0.5,
        `${name} ended at ${endSeconds} s`,
      );
    } else {
      // VLC's muxer keeps back its last two pictures.
      const length = name === "VLC" ? Math.max(played.length, wanted.length - 2) : wanted.length;
      assert.deepEqual(played, wanted.slice(0, length), story);
    }
  }
}

Deno.test("first viewers play through audio that comes and goes and a lost encoder, to the last picture", async () => {
  const tags = (await numberedClip({ seconds: 17 }))
    .filter((tag) =>
      tag.type === 9 || !isFrame(tag) || (tag.timeMs >= 3000 && tag.timeMs < 6000) || tag.timeMs >= 12_000
    );
  await using server = await TestServer.start({
    files: { "app/Application.xml": liveSettings("<GracePeriod>5000</GracePeriod>") },
  });
  await using stack = new AsyncDisposableStack();
  await using lost = await Peer.publishing(server, "app", "cam");
  const players = await startPlayers(stack, server, "app/cam.m3u8");
  await sendInTime(lost, excerpt(tags, 0, 9500));
  await lost.close();
  await (players.get("hls.js") as PagePlayer).until("video.currentTime > 8.5 && video.readyState < 3");
  await using back = await Peer.publishing(server, "app", "cam");
  await sendInTime(back, excerpt(tags, 12_000, 16_600));
  await back.close();
  await assertAllPlay(players, [...range(0, 95), ...range(120, 166)]);
});

Deno.test("audio that nothing announced costs no viewer a picture, and later viewers get it", async () => {
  const tags = (await numberedClip({ seconds: 13 }))
    .map((tag) => tag.type === 8 && !isFrame(tag) ? { ...tag, timeMs: 7000 } : tag)
    .filter(({ type, timeMs }) => type === 9 || timeMs >= 7000).sort((a, b) => a.timeMs - b.timeMs);
  await using server = await TestServer.start();
  await using stack = new AsyncDisposableStack();
  await using publisher = await Peer.publishing(server, "live", "cam");
  const players = await startPlayers(stack, server, "live/cam.m3u8");
  const sending = sendInTime(publisher, tags);
  await server.logged(/audio began after the video/);
  const entering = enter(httpUrl(server, "live/cam.m3u8"));
  await sending;
  await publisher.unpublish();
  assert.match(readVariant((await entering).text).CODECS, /,mp4a/);
  await assertAllPlay(players, range(0, 130));
});

Deno.test("a viewer who was away goes on with a link that has since expired, unless a gate now refuses", async () => {
  const main = handler(`
    const banned = new Set<string>();
    app.onConnect((client) => !banned.has(client.agent));
    app.onDisconnect((client) => {
      if (client.agent === "Revoked") banned.add(client.agent);
      console.log("left", client.agent);
    });`);
  await using origin = await TestServer.start({
    env: WITH_SECRET,
    conf: { "Server.xml": serverXml("<Security><SignedPlay>true</SignedPlay></Security>") },
    files: { "club/main.ts": main },
  });
  await using edge = await edgeOf([origin]);
  const tags = await numberedClip({ seconds: 14 });
  await using publisher = await Peer.publishing(origin, "club", "cam");
  publisher.send(...excerpt(tags, 0, 1000));
  const query = new URL(await origin.run(["sign", httpUrl(origin, "club/cam.m3u8"), "--expires", "9s"])).search;
  const entering = ([[origin, "Near"], [edge, "Far"], [origin, "Revoked"]] as const).map(([server, agent]) => {
    const headers = { "User-Agent": agent };
    return enter(httpUrl(server, `club/cam.m3u8${query}`), headers);
  });
  await until(() => count(origin, / plays /) >= 3);
  publisher.send(...tags.filter(({ timeMs }) => timeMs >= 1000 && timeMs < 7000));
  const [near, far, revoked] = await Promise.all(entering);
  const before = await Promise.all([near, far].map((viewer) => viewer.playlist()));
  const sending = sendInTime(publisher, tags.filter(({ timeMs }) => timeMs >= 7000));
  await until(() => ["Near", "Far", "Revoked"].every((agent) => origin.log.includes(`left ${agent}`)));
  await sending;
  assert.equal((await get(httpUrl(origin, `club/cam.m3u8${query}`))).status, 403);
  assert.equal((await get(revoked.url, { "User-Agent": "Revoked" })).status, 403);
  assert.equal((await get(revoked.url)).status, 403);
  await Promise.all([near, far].map(async (viewer, at) => {
    const { segments } = await viewer.resume();
    assert.ok(segments[0].sequence > before[at].open.sequence && segments[0].discontinuities === 1);
    assert.deepEqual(await numbersOf(await viewer.movie(segments)), range(120, 140));
  }));
});

/** Gives each picture an SEI message with two bytes of CEA-608, which together show "HI" again and again. */
function withCaptions(tags: Tag[]): Tag[] {
  const pairs = ["9420", "9470", "c849", "942f", ...Array(15).fill("8080"), "942c"];
  let index = 0;
  return tags.map((tag) => {
    if (tag.type !== 9 || !isFrame(tag)) return tag;
    const sei = Uint8Array.fromHex(`0000001206040eb50031474139340341fffc${pairs[index++ % pairs.length]}ff80`);
    return { ...tag, payload: Uint8Array.of(...tag.payload.subarray(0, 5), ...sei, ...tag.payload.subarray(5)) };
  });
}

Deno.test("hls.js reads captions, and gives cue points and data messages as timed metadata, live and from a file", async () => {
  const message = (timeMs: number, ...values: unknown[]) => ({ type: 18, timeMs, payload: encodeAmf0(values) });
  const cue = { name: "break", type: "event", parameters: { title: "Käse <b>" } };
  const tags = [
    message(0, "onMetaData", { width: 160 }),
    ...withCaptions(await numberedClip({ seconds: 5 })),
    message(1500, "onCuePoint", cue),
    message(3200, "score", 2, "home"),
  ].sort((a, b) => a.timeMs - b.timeMs);
  await using server = await TestServer.start({ files: { "vod/media/show.flv": buildFlv(tags) } });
  await using web = await PlayerBrowser.start();
  await using publisher = await Peer.publishing(server, "live", "show");
  const entering = enter(httpUrl(server, "live/show.m3u8"));
  await server.logged(/ plays /);
  publisher.send(...tags);
  await entering;
  for (const path of ["live/show.m3u8", "vod/show.m3u8"]) {
    const { text } = await getOk(httpUrl(server, path));
    assert.match(text, /^#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="cc",.*INSTREAM-ID="CC1"/m);
    assert.equal(readVariant(text)["CLOSED-CAPTIONS"], "cc");
    await using player = await web.open();
    // Without low latency it starts from the first segment, and so meets both messages.
    await player.play("hls.js", httpUrl(server, path), { lowLatencyMode: false, renderTextTracksNatively: false });
    await player.until(`tags.size >= 2 && captions.includes("HI")`);
    const cues = await player.page.evaluate(
      "[...tags].map(({ startTime, value }) => [startTime.toFixed(1), value.info, JSON.parse(value.data)])",
    );
    assert.deepEqual(cues, [["1.5", "onCuePoint", [cue]], ["3.2", "score", [2, "home"]]], path);
  }
  assert.doesNotMatch((await getOk(httpUrl(server, "vod/sample.m3u8"))).text, /CAPTIONS/);
});

Deno.test("a file that is to be turned is shown turned", async () => {
  const upright = await clip({ seconds: 1, format: "mp4" });
  await using server = await TestServer.start();
  await using web = await PlayerBrowser.start();
  for (const degrees of [90, 180, 270]) {
    const file = await ffmpeg(`-i in -c copy -metadata:s:v rotate=${degrees} -f mp4`, upright);
    server.write({ [`vod/media/${degrees}.mp4`]: file });
    const url = httpUrl(server, `vod/${degrees}.mp4.m3u8`);
    const viewer = await enter(url);
    // ffmpeg turns the pictures as it decodes them.
    await assertSameFrames(await viewer.movie((await viewer.playlist()).segments), file, ["v:0"]);
    const size = degrees === 180 ? "320x180" : "180x320";
    assert.equal(readVariant(viewer.text).RESOLUTION, size);
    for (const name of degrees === 90 ? IN_BROWSER : []) {
      await using player = await web.open();
      await player.play(name, url);
      await player.until("shown.length > 0");
      assert.equal(await player.page.evaluate("video.videoWidth + 'x' + video.videoHeight"), size, name);
    }
  }
});
