import assert from "node:assert/strict";
import { freePort } from "../scripts/tools.ts";
import { Admin, LIVE } from "./support/admin.ts";
import { clip, H264_AAC, players } from "./support/clients.ts";
import { decodedHashes, ffmpeg } from "./support/media_readers.ts";
import { MediaMtx, testWithMediaMtx } from "./support/mediamtx.ts";
import { WITH_SECRET } from "./support/scaling.ts";
import { Folder, handler, makeCertificate, settings, TestServer } from "./support/server.ts";
import { assertSameButForTheEnd, Program } from "./support/srt.ts";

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

/** Plays two seconds of a stream that loops the source, and checks each picture. Gives what it saved. */
async function assertShows(url: string, source: Uint8Array) {
  await using player = new Program(
    "ffmpeg",
    "-v error -nostdin -analyzeduration 500000 -i URL -t 2 -fps_mode passthrough -c:v rawvideo -c:a pcm_s16le -f nut file.ts",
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
    "-q rtspsrc location=URL name=s matroskamux name=m ! filesink location=file.ts s. ! rtph264depay ! h264parse ! queue ! m. s. ! rtpmp4gdepay ! aacparse ! queue ! m.";
  await using second = new Program("gst-launch-1.0", pipeline, url);
  for (const player of [first, second]) {
    await player.process.exited;
    await assertSameButForTheEnd(player.saved, source, 0);
  }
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
