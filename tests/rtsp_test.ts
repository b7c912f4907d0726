import assert from "node:assert/strict";
import { freePort } from "../scripts/tools.ts";
import { encodeRtp } from "../src/media/rtp/rtp_packet.ts";
import { bindUdp } from "../src/net/udp/bind_udp.ts";
import { encodeMessage, numberIn, RtspReader } from "../src/protocols/rtsp/wire/message.ts";
import { Admin, LIVE } from "./support/admin.ts";
import { clip, H264_AAC, players } from "./support/clients.ts";
import { decodedHashes, ffmpeg } from "./support/media_readers.ts";
import { MediaMtx, testWithMediaMtx } from "./support/mediamtx.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { WITH_SECRET } from "./support/scaling.ts";
import { Folder, handler, makeCertificate, settings, TestServer } from "./support/server.ts";
import { assertSameButForTheEnd, Program } from "./support/srt.ts";
import { Events } from "./support/waiting.ts";

const RTSP = ["--rtsp-port=0"];
const rtspUrl = (port: number, path: string) => `rtsp://127.0.0.1:${port}/${path}`;
const publishing = (url: string, source: Uint8Array, before = "-re", after = "-rtsp_transport tcp") =>
  new Program(
    "ffmpeg",
    `-v error -nostdin ${before} -i file.ts -c copy ${after} -f rtsp URL`.replaceAll("  ", " "),
    url,
    source,
  );
const looping = (url: string, source: Uint8Array) => publishing(url, source, "-re -stream_loop -1");

/** Plays three seconds of a stream that loops the source, and checks each picture. Gives what it saved. */
async function assertShows(url: string, source: Uint8Array) {
  await using player = new Program(
    "ffmpeg",
    "-v error -nostdin -i URL -t 3 -fps_mode passthrough -c:v rawvideo -c:a pcm_s16le -f nut file.ts",
    url,
  );
  await player.process.succeeds();
  const [wanted, got] = await Promise.all([
    decodedHashes(source, "v:0"),
    decodedHashes(player.saved, "v:0", "-v quiet"),
  ]);
  const first = wanted.indexOf(got[0]);
  assert.deepEqual(got.slice(0, 20), [...wanted, ...wanted].slice(first, first + 20));
  return player.saved;
}

Deno.test("ffmpeg and GStreamer publish by RTSP, with B-frames, and an RTMP player gets their frames", async () => {
  await using server = await TestServer.start({ flags: RTSP });
  const url = (name: string) => rtspUrl(server.rtspPort, `live/${name}`);
  const [aac, g711] = await Promise.all([clip(), clip({ codecs: `${H264_AAC} -c:a pcm_alaw -ar 8000` })]);
  const pipeline =
    "-q filesrc location=file.ts ! flvdemux name=d rtspclientsink name=s protocols=tcp location=URL d.video ! queue ! h264parse ! s. d.audio ! queue ! aacparse ! s.";
  // With no transport given, ffmpeg asks for UDP first.
  const publishers = {
    ffmpeg: () => publishing(url("ffmpeg"), aac, "-re", ""),
    g711: () => publishing(url("g711"), g711),
    gstreamer: () => new Program("gst-launch-1.0", pipeline, url("gstreamer"), aac),
  };
  await Promise.all(
    Object.entries(publishers).map(async ([name, publish]) => {
      await using player = players.ffmpeg(server.url(`live/${name}`));
      await server.logged(new RegExp(` plays "${name}"`));
      await using publisher = publish();
      await publisher.process.succeeds();
      const played = await player.result();
      await assertSameButForTheEnd(played, name === "g711" ? g711 : aac, 0, ["v:0"]);
      if (name === "g711") assert.deepEqual(await samplesOf(played), await samplesOf(g711));
      // ffmpeg does not send the last few AAC frames.
      else await assertSameButForTheEnd(played, aac, 8, ["a:0"]);
    }),
  );
  assert.doesNotMatch(server.log, /warning.*(RTSP|RTP|left out)/);
});

const samplesOf = (file: Uint8Array) => ffmpeg("-i in -map 0:a -f s16le", file);

Deno.test("ffmpeg and GStreamer play a file by RTSP, whole", async () => {
  const source = await clip();
  await using server = await TestServer.start({ flags: RTSP, files: { "vod/media/film.flv": source } });
  const url = rtspUrl(server.rtspPort, "vod/film");
  await using first = new Program(
    "ffmpeg",
    "-v error -nostdin -i URL -fps_mode passthrough -c:v rawvideo -c:a pcm_s16le -f nut file.ts",
    url,
  );
  const pipeline =
    "-q rtspsrc location=URL name=s s. ! rtph264depay ! video/x-h264,stream-format=byte-stream ! queue ! filesink async=false location=video " +
    "s. ! rtpmp4gdepay ! aacparse ! audio/mpeg,stream-format=adts ! queue ! filesink async=false location=audio";
  await using second = new Program("gst-launch-1.0", pipeline, url);
  await Promise.all([first.process.exited, second.process.exited]);
  await assertSameButForTheEnd(first.saved, source, 0);
  // It saves the bare tracks, so that no muxer of its own comes between.
  await assertSameButForTheEnd(second.folder.read("video"), source, 0, ["v:0"]);
  await assertSameButForTheEnd(second.folder.read("audio"), source, 0, ["a:0"]);
});

Deno.test("HEVC and Opus go in by RTSP at an edge, and out at the origin's workers and through a pull", async () => {
  await using origin = await TestServer.start({ env: WITH_SECRET, flags: [...RTSP, "--workers=2"] });
  await using edge = await TestServer.start({ env: WITH_SECRET, flags: [...RTSP, `--origin=${origin.url("")}`] });
  await using puller = await TestServer.start({ flags: [...RTSP, "--allow-net=127.0.0.1"] });
  const source = await clip({
    codecs: "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=25:open-gop=0 -c:a libopus",
    format: "mp4",
  });
  await using _publisher = looping(rtspUrl(edge.rtspPort, "live/show"), source);
  await origin.logged(/ publishes /);
  await new Admin(puller).call("POST", `${LIVE}/streams/copy/relays`, {
    direction: "pull",
    url: rtspUrl(origin.rtspPort, "live/show"),
  });
  await puller.logged(/Pulling "copy"/);
  assert.ok(
    (await decodedHashes(await assertShows(rtspUrl(puller.rtspPort, "live/copy"), source), "a:0", "-v quiet")).length >
      20,
  );
});

Deno.test("RTSP refusals have their statuses, and keys work and stay out of the log", async () => {
  const keyed = settings("<Security><PublishKey>true</PublishKey><TrustLoopback>false</TrustLoopback></Security>");
  await using server = await TestServer.start({
    flags: RTSP,
    files: {
      "keyed/Application.xml": keyed,
      "barred/Application.xml": settings("<DisallowedProtocols>rtmp</DisallowedProtocols>"),
    },
  });
  const [source, url] = [await clip(), (path: string) => rtspUrl(server.rtspPort, path)];
  await Promise.all(["keyed/a?key=a-wrong-guess", "barred/a"].map(async (path) => {
    await using publisher = publishing(url(path), source);
    await publisher.process.printed(/403 Forbidden/);
  }));
  await using missing = new Program("ffmpeg", "-v error -nostdin -i URL", url("vod/missing"));
  await missing.process.printed(/404 Not Found/);
  await using _publisher = looping(url(`keyed/a?key=${server.keys.publishKey}`), source);
  await server.logged(/ publishes "a"/);
  await assertShows(url("keyed/a"), source);
  assert.ok(!server.log.includes(server.keys.publishKey) && !server.log.includes("a-wrong-guess"));
  const { status } = await new Admin(server).send("POST", `${LIVE}/streams/a/relays`, {
    direction: "push",
    url: url("live/b"),
  });
  assert.ok(status >= 400 && status < 500);
});

testWithMediaMtx("cameras are pulled by TCP, UDP and TLS, with Digest and Basic logins", async () => {
  using folder = new Folder();
  await makeCertificate(folder);
  const [source, rtpPort, tlsPort] = [await clip(), freePort(), freePort()];
  const users = [
    { user: "any", permissions: [{ action: "publish" }] },
    { user: "admin", pass: "p@ss#word", permissions: [{ action: "read" }] },
  ];
  const common = {
    authInternalUsers: users,
    rtspTransports: ["tcp", "udp"],
    rtpAddress: `127.0.0.1:${rtpPort}`,
    rtcpAddress: `127.0.0.1:${rtpPort + 1}`,
  };
  await using digest = await MediaMtx.start("rtsp", { ...common, rtspAuthMethods: ["digest"] });
  const tls = {
    rtspEncryption: "optional",
    rtspsAddress: `127.0.0.1:${tlsPort}`,
    rtspServerKey: folder.at("key.pem"),
    rtspServerCert: folder.at("cert.pem"),
  };
  await using basic = await MediaMtx.start("rtsp", { authInternalUsers: users, ...tls });
  await using _first = looping(rtspUrl(digest.port, "cam"), source);
  await using _second = looping(rtspUrl(basic.port, "cam"), source);
  await Promise.all([digest, basic].map(({ process }) => process.printed(/is publishing to path/)));
  const urls = {
    tcp: `rtsp://admin:p@ss#word@127.0.0.1:${digest.port}/cam`,
    udp: `rtsp://admin:p@ss#word@127.0.0.1:${digest.port}/cam#udp`,
    tls: `rtsps://admin:p@ss#word@localhost:${tlsPort}/cam`,
    wrong: `rtsp://admin:a-wrong-guess@127.0.0.1:${basic.port}/cam`,
  };
  const pulls = handler(
    Object.entries(urls).map(([name, url]) => `app.stream("${name}").pullFrom("${url}");`).join(""),
  );
  await using server = await TestServer.start({
    files: { "cams/main.ts": pulls, "cams/Application.xml": settings("<LoadOnStartup>true</LoadOnStartup>") },
    flags: ["--allow-net=127.0.0.1,localhost"],
    env: { DENO_CERT: folder.at("cert.pem") },
  });
  await server.logged(/Pulling "udp"/);
  await Promise.all(["tcp", "udp", "tls"].map((name) => assertShows(server.url(`cams/${name}`), source)));
  await digest.process.printed(/is reading from path 'cam', with UDP/);
  await server.logged(/Pulling "wrong" .* does not accept these \(401\)/);
  assert.doesNotMatch(server.log, /word\b(?<!password)|a-wrong-guess/);
});

testWithMediaMtx("MediaMTX pulls by RTSP", async () => {
  await using server = await TestServer.start({ flags: RTSP });
  const source = await clip();
  await using _publisher = looping(rtspUrl(server.rtspPort, "live/show"), source);
  await server.logged(/ publishes /);
  await using peer = await MediaMtx.start("rtsp", {
    paths: { copy: { source: rtspUrl(server.rtspPort, "live/show"), sourceOnDemand: true } },
  });
  await assertShows(rtspUrl(peer.port, "copy"), source);
});

/** A camera that answers each request as `answer` says, and lists the requests. */
function camera(answer) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const requests = new Events<string>(() => requests.all.join());
  const serve = async (socket: Deno.Conn) => {
    const reader = new RtspReader({
      packet() {},
      message({ words: [method, url], headers }) {
        const [status = "200 OK", fields, body] = answer(method, url, headers) ?? [];
        socket.write(encodeMessage(`RTSP/1.0 ${status}`, { ...fields }, body)).catch(() => {});
        requests.add(method);
      },
    });
    for await (const bytes of socket.readable) reader.push(bytes);
  };
  (async () => {
    for await (const socket of listener) serve(socket).catch(() => {});
  })();
  return { port: listener.addr.port, requests, [Symbol.dispose]: () => listener.close() };
}

Deno.test("a camera is followed through a granted redirect, changed to UDP, kept alive and told of the end", async () => {
  const udp = await bindUdp("127.0.0.1", 0);
  let [clientPort, sequence] = [0, 0];
  using real = camera((method, _url, headers) => {
    if (method === "OPTIONS") return ["200 OK", { Public: "GET_PARAMETER" }];
    if (method === "DESCRIBE") return ["200 OK", {}, "m=video 0 RTP/AVP 26\nm=audio 0 RTP/AVP 8\na=control:1"];
    if (method === "GET_PARAMETER") {
      const packet = {
        payloadType: 8,
        marker: false,
        sequence,
        timestamp: 160 * sequence++,
        ssrc: 1,
        payload: new Uint8Array(160).fill(7),
      };
      udp.send(encodeRtp(packet), { ip: "127.0.0.1", port: clientPort });
    }
    if (method !== "SETUP") return;
    clientPort = numberIn(headers.get("transport"), "client_port");
    return clientPort ? ["200 OK", { Session: "1;timeout=1" }] : ["461 Unsupported Transport"];
  });
  using forbidden = camera(() => {});
  using front = camera((method, url) =>
    method === "DESCRIBE"
      ? ["302 Found", { Location: rtspUrl((url.endsWith("good") ? real : forbidden).port, "a") }]
      : []
  );
  const pulls = handler(
    ["good", "bad"].map((name) => `app.stream("${name}").pullFrom("${rtspUrl(front.port, name)}");`).join(""),
  );
  await using server = await TestServer.start({
    files: { "cams/main.ts": pulls },
    flags: [`--allow-net=127.0.0.1:${front.port},127.0.0.1:${real.port}`],
  });
  await using viewer = await Peer.playing(server, "cams", "good");
  assert.deepEqual((await viewer.next("audio")).payload, Uint8Array.of(0x72, ...Array(160).fill(7)));
  await server.logged(/JPEG video is left out/);
  await server.logged(new RegExp(`--allow-net=127.0.0.1:${forbidden.port} would grant it`));
  assert.deepEqual(forbidden.requests.all, []);
  await viewer.close();
  await server.stop();
  await real.requests.take((method) => method === "TEARDOWN");
  udp.close();
});
