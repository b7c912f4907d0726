import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { freePort } from "../scripts/tools.ts";
import { srtRemote } from "../src/protocols/srt/caller.ts";
import { describeRejection } from "../src/protocols/srt/wire/handshake.ts";
import { CallerHandshake } from "../src/protocols/srt/wire/negotiation.ts";
import { Admin, LIVE } from "./support/admin.ts";
import { assertSameFrames, clip, H264_AAC, players } from "./support/clients.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { MediaMtx, testWithMediaMtx } from "./support/mediamtx.ts";
import { Process } from "./support/processes.ts";
import { count, edgeOf, WITH_SECRET } from "./support/scaling.ts";
import { handler, REPOSITORY, settings, TestServer } from "./support/server.ts";
import {
  assertSameButForTheEnd,
  lossyProxy,
  Program,
  srtReceivers,
  srtSenders,
  srtUrl,
  tsClip,
} from "./support/srt.ts";
import { until } from "./support/waiting.ts";

/** The default is long enough for a machine that is busy with other tests. */
const LOSSY_LATENCY_MS = Number(Deno.env.get("AFTERGLOW_TEST_SRT_LATENCY_MS") ?? 3000);
const adaptor = (xml: string) => ({
  "_defaultRoot_/Adaptor.xml": `<Adaptor><SRT><HostPort>:8890</HostPort>${xml}</SRT></Adaptor>`,
});
const halvesOf = (ts) => [ts.subarray(0, 1316 * (ts.length / 1316 >> 1)), ts.subarray(1316 * (ts.length / 1316 >> 1))];

/** Publishes a clip with ffmpeg, and does something while half of it has been sent. */
async function broadcast(url: string, source: Uint8Array, meanwhile: () => Promise<unknown>) {
  await using sender = srtSenders.ffmpeg(url);
  const [first, second] = halvesOf(source);
  await sender.feed(first);
  await meanwhile();
  await sender.feed(second);
  await sender.endInput();
  await sender.process.succeeds();
}

/** What our own caller makes of the refusal's code. libsrt's programs do not print the code. */
function rejectionOf(url: string) {
  return srtRemote(url).pull(assert.fail, { signal: new AbortController().signal }).catch(({ message }) => message);
}

for (const [name, send] of Object.entries(srtSenders)) {
  Deno.test(`${name} publishes by SRT, and an RTMP player gets its frames`, async () => {
    await using server = await TestServer.start();
    const source = await tsClip();
    await using player = players.ffmpeg(server.url("live/show"));
    await server.logged(/ plays /);
    await using sender = send(srtUrl(server.srtPort, "live/show"));
    // This one discards its input until it knows that it is connected.
    if (name === "srt-live-transmit") await sender.process.printed(/target connected/);
    await sender.feed(source);
    await new Admin(server).until(
      `${LIVE}/clients`,
      ({ items }) => items.some(({ protocol, bytesIn }) => protocol === "srt" && bytesIn > 0.9 * source.length),
    );
    await sender.endInput();
    if (name === "srt-live-transmit") sender.process.kill("SIGINT");
    const played = await player.result();
    await sender.process.exited;
    // GStreamer leaves the first audio frames out, so its own copy of what it sent is the measure.
    await assertSameButForTheEnd(played, name === "GStreamer" ? sender.saved : source, name === "ffmpeg" ? 0 : 20);
    assert.doesNotMatch(server.log, /warn/i);
  });
}

Deno.test("ffmpeg, srt-live-transmit, GStreamer and VLC play one encrypted stream by SRT", async () => {
  await using server = await TestServer.start({ conf: adaptor("<Passphrase>correct-horse</Passphrase>") });
  await using stack = new AsyncDisposableStack();
  const source = await tsClip();
  const url = (id: string, keyBytes: number) =>
    srtUrl(server.srtPort, id, `&passphrase=correct-horse&pbkeylen=${keyBytes}`);
  const viewers = {};
  await broadcast(url("#!::r=live/show,m=publish", 32), source, async () => {
    await server.logged(/ publishes /);
    for (const [at, [name, receive]] of Object.entries(srtReceivers).entries()) {
      viewers[name] = stack.use(receive(url("read:live/show", [16, 24, 32, 16][at])));
      await server.logged(/ plays /);
    }
  });

  for (const [name, viewer] of Object.entries(viewers)) {
    // These two would try to connect again.
    if (name === "GStreamer" || name === "VLC") viewer.process.kill("SIGINT");
    await viewer.process.exited;
    await assertSameButForTheEnd(viewer.saved, source, name === "srt-live-transmit" ? 0 : 30).catch((cause) =>
      Promise.reject(new Error(name, { cause }))
    );
  }
  assert.doesNotMatch(server.log, /horse/);
});

Deno.test("HEVC with four audio tracks goes in and out by SRT, and so does a file", async () => {
  const file = await clip({ seconds: 1 });
  await using server = await TestServer.start({ files: { "vod/media/short.flv": file } });
  const audio = "-map 0 -map 1 -map 1 -map 1 -map 1 -c:a:0 aac -c:a:1 libmp3lame -c:a:2 ac3 -c:a:3 libopus";
  const source = await tsClip(`-c:v libx265 -preset ultrafast -x265-params log-level=none ${audio}`);
  await using fileViewer = srtReceivers["srt-live-transmit"](srtUrl(server.srtPort, "read:vod/short"));
  await using stack = new AsyncDisposableStack();
  let viewer;
  await broadcast(srtUrl(server.srtPort, "live/show"), source, async () => {
    await server.logged(/ publishes /);
    viewer = stack.use(srtReceivers["srt-live-transmit"](srtUrl(server.srtPort, "#!::r=live/show,m=request")));
    await server.logged(/ plays "show"/);
  });
  await Promise.all([viewer.process.exited, fileViewer.process.exited]);

  await assertSameFrames(viewer.saved, source, ["v:0", "a:0", "a:1", "a:2"]);
  await assertSameButForTheEnd(viewer.saved, source, 1, ["a:3"]);
  await assertSameFrames(fileViewer.saved, file);
});

Deno.test("no frame is lost through 10% loss, reordering and 50 ms each way, and the loss is shown", async () => {
  const report = handler(`app.onLive(async (stream) => {
    while (stream.publisher && !(await stream.publisher.stats()).link?.retransmittedPackets) await new Promise((go) => setTimeout(go, 50));
    console.log("link", JSON.stringify((await stream.publisher?.stats())?.link));
  });`);
  await using server = await TestServer.start({
    files: { "show/main.ts": report },
    conf: adaptor(`<Latency>${LOSSY_LATENCY_MS}</Latency>`),
  });
  using inward = await lossyProxy(server.srtPort);
  using outward = await lossyProxy(server.srtPort);
  const source = await clip({ seconds: 6, codecs: `${H264_AAC} -g 250 -b:v 2000k`, format: "mpegts" });
  const admin = new Admin(server);
  await using sender = new Program(
    "ffmpeg",
    "-v error -re -f mpegts -analyzeduration 500000 -i - -c copy -f mpegts URL",
    srtUrl(inward.port, "show/s", "&linger=10&connect_timeout=20000"),
  );
  const feeding = sender.feed(source).catch(() => {});
  await server.logged(/ publishes /);
  await using viewer = srtReceivers["srt-live-transmit"](srtUrl(outward.port, "read:show/s", "&conntimeo=20000"));
  await server.logged(/link \{"roundTripMs":[\d.]+,"lostPackets":[1-9]/);
  const isShown = ({ link }) => link.roundTripMs >= 100 && link.lostPackets > 0 && link.retransmittedPackets > 0;
  await admin.until(
    "applications/show/instances/_definst_/clients",
    ({ items }) => items.length === 2 && items.every(isShown),
  );
  assert.match(
    (await admin.fetch("metrics")).text,
    /^afterglow_stream_lost_packets\{.*role="publish"\} [1-9]/m,
  );
  await feeding;
  await sender.endInput();
  await viewer.process.exited;
  // libsrt does not notice that the very last packets are lost, since none follows them.
  await assertSameButForTheEnd(viewer.saved, source, 20);
});

Deno.test("an SRT refusal carries its reason, and the log has no key", async () => {
  const keyed = settings("<Security><PublishKey>true</PublishKey><TrustLoopback>false</TrustLoopback></Security>");
  await using server = await TestServer.start({
    files: {
      "keyed/Application.xml": keyed,
      "barred/Application.xml": settings("<DisallowedProtocols>rtmp</DisallowedProtocols>"),
    },
  });
  const url = (id: string, more = "") => srtUrl(server.srtPort, id, more);
  await broadcast(url(`#!::r=keyed/show,m=publish,key=${server.keys.publishKey}`), await tsClip(), async () => {
    await server.logged(/ publishes /);
    const calls = {
      "keyed/other?key=a-wrong-guess": 1403,
      "barred/show": 1403,
      "read:live/nothing": 1404,
      "": 1400,
      "#!::r=live/show,m=bidirectional": 1405,
      "live/twice": 1409,
    };
    await using _holder = new Program(
      "ffmpeg",
      "-v error -re -stream_loop -1 -i file.ts -c copy -f mpegts URL",
      url("live/twice"),
      await tsClip(),
    );
    await server.logged(/ publishes "twice"/);
    for (const [id, code] of Object.entries(calls)) {
      assert.equal(await rejectionOf(url(id)), `The server refuses: ${describeRejection(code)}`, id);
    }
    for (
      const [more, words] of [["", /Application-defined rejection/], [
        "&passphrase=not-expected",
        /Password required or unexpected/,
      ]]
    ) {
      await using caller = srtReceivers.ffmpeg(url("barred/show", more));
      await caller.process.printed(words);
    }
  });
  assert.ok(!server.log.includes(server.keys.publishKey) && !server.log.includes("a-wrong-guess"));
  assert.match(server.log, /has no <DefaultStream>/);
});

Deno.test("the settings say where a publisher with a fixed stream id, or with none, goes", async () => {
  await using server = await TestServer.start({
    conf: adaptor('<DefaultStream>live/usual</DefaultStream><Stream id="cam1">live/stage</Stream>'),
  });
  for (const [id, name] of [["", "usual"], ["#!::bmd_uuid=1,bmd_name=ATEM", "usual"], ["cam1", "stage"]]) {
    await broadcast(
      srtUrl(server.srtPort, id),
      await tsClip(),
      () => server.logged(new RegExp(` publishes "${name}"`)),
    );
    await server.logged(/stopped publishing/);
  }
});

Deno.test("a stray datagram gets no larger reply, and no reply at all unless it is an induction", async () => {
  await using server = await TestServer.start();
  const socket = createSocket("udp4");
  await once(socket.bind(0, "127.0.0.1"), "listening");
  const caller = new CallerHandshake({ latencyMs: 0, passphrase: undefined, streamId: "live/a", keyBytes: 16 });
  const induction = caller.request(0);
  caller.receive({ type: 1, version: 5, cookie: 1234 });
  for (
    const stray of [caller.request(0), induction.subarray(0, 40), new Uint8Array(1316), Uint8Array.of(0x80), induction]
  ) {
    socket.send(stray, server.srtPort, "127.0.0.1");
  }
  const [reply] = await once(socket, "message");
  await once(socket.close(), "close");
  assert.deepEqual([reply.length, reply.readUInt32BE(36)], [induction.length, 1]);
  assert.doesNotMatch(server.log, /Client|SRT/);
});

Deno.test("a handler pushes to ffmpeg and pulls from srt-live-transmit, with a passphrase", async () => {
  const [source, toPort, fromPort] = [await tsClip(), freePort(), freePort()];
  const secret = "passphrase=correct-horse";
  await using receiver = srtReceivers.ffmpeg(`srt://127.0.0.1:${toPort}?mode=listener&${secret}`);
  await using sender = srtSenders["srt-live-transmit"](`srt://127.0.0.1:${fromPort}?mode=listener&${secret}`);
  const relay = handler(`app.stream("s").pullFrom("srt://localhost:${fromPort}?${secret}&pbkeylen=32");
    app.stream("s").pushTo("srt://127.0.0.1:${toPort}?streamid=a-stream-key&${secret}");`);
  await using server = await TestServer.start({
    files: { "relay/main.ts": relay },
    flags: ["--allow-net=127.0.0.1,localhost"],
  });
  await using player = players.ffmpeg(server.url("relay/s"));
  await server.logged(/Pulling "s" from srt:\/\/localhost:\d+$/);
  await sender.process.printed(/Accepted SRT target/);
  await sender.feed(source);
  await server.logged(/Pushing "s" to srt:\/\/127.0.0.1:\d+$/);
  await new Admin(server).until(
    "applications/relay/instances/_definst_/streams/s",
    ({ relays }) => relays.every(({ bytes }) => bytes > 0.85 * source.length),
  );
  sender.process.kill("SIGINT");
  await assertSameButForTheEnd(await player.result(), source, 20);
  await receiver.process.exited;
  await assertSameButForTheEnd(receiver.saved, source, 20);
  assert.doesNotMatch(server.log, /horse|a-stream-key/);
});

Deno.test("SRT goes in at an edge and out at a server with workers", async () => {
  await using origin = await TestServer.start({ env: WITH_SECRET, flags: ["--workers=2"] });
  await using edge = await edgeOf([origin]);
  await using stack = new AsyncDisposableStack();
  const source = await tsClip();
  let viewers;
  await broadcast(srtUrl(edge.srtPort, "live/show"), source, async () => {
    await origin.logged(/ publishes /);
    viewers = [origin, edge].map(({ srtPort }) =>
      stack.use(srtReceivers["srt-live-transmit"](srtUrl(srtPort, "read:live/show")))
    );
    await until(() => viewers.every(({ saved }) => saved.length > 0));
  });
  for (const viewer of viewers) {
    await viewer.process.exited;
    await assertSameFrames(viewer.saved, source);
  }
  assert.equal(count(origin, / publishes /), 1);
});

testWithMediaMtx("a stream is pushed to MediaMTX by SRT and pulled back, and MediaMTX pulls one", async () => {
  await using server = await TestServer.start({ flags: ["--allow-net=127.0.0.1"] });
  const [admin, source] = [new Admin(server), await clip()];
  await using peer = await MediaMtx.start("srt", {
    paths: { pushed: {}, pulled: { source: srtUrl(server.srtPort, "read:live/show"), sourceOnDemand: true } },
  });
  await using _sender = new Program(
    "ffmpeg",
    "-v error -re -stream_loop -1 -i file.ts -c copy -f mpegts URL",
    srtUrl(server.srtPort, "live/show"),
    source,
  );
  await server.logged(/ publishes /);
  await admin.call("POST", `${LIVE}/streams/show/relays`, {
    direction: "push",
    url: srtUrl(peer.port, "publish:pushed"),
  });
  await peer.process.printed(/is publishing to path 'pushed'|path pushed.*(available|online)/);
  const wanted = new Set(await decodedHashes(source, "v:0"));
  await Promise.all(["pushed", "pulled"].map(async (name) => {
    await admin.call("POST", `${LIVE}/streams/${name}/relays`, {
      direction: "pull",
      url: srtUrl(peer.port, `read:${name}`),
    });
    await using player = players.ffmpeg(server.url(`live/${name}`), "-t 4");
    const got = await decodedHashes(await player.result(), "v:0");
    assert.ok(got.length >= 25 && got.every((hash) => wanted.has(hash)), `${name}: ${got.length} frames`);
  }));
});

Deno.test("the manual's SRT commands and settings work", async () => {
  const page = Deno.readTextFileSync(`${REPOSITORY}docs/srt.md`);
  const [publish, play] = /```sh\n(.*)\n(.*)/.exec(page).slice(1);
  await using server = await TestServer.start();
  const run = (line: string) =>
    new Process("sh", ["-c", `exec ${line.replace("localhost:8890", `127.0.0.1:${server.srtPort}`)}`], {
      cwd: server.root.path,
    });
  await using publisher = run(publish.replace("-re", "-re -stream_loop -1"));
  await server.logged(/ publishes /);
  await using viewer = run(play);
  await until(() => server.root.has("copy.ts") && server.root.read("copy.ts").length > 50_000);
  publisher.kill("SIGINT");
  await viewer.exited;
  const wanted = new Set(await decodedHashes(server.read("vod/media/sample.flv"), "v:0"));
  const got = (await decodedHashes(server.root.read("copy.ts"), "v:0", "-v quiet")).slice(0, 15);
  assert.ok(got.length === 15 && got.every((hash) => wanted.has(hash)));
  server.root.write({ "conf/_defaultRoot_/Adaptor.xml": /```xml\n(.*?)```/s.exec(page)[1] });
  assert.doesNotMatch(await server.run(["check"]), /SRT|Stream|Latency|Passphrase/);
});
