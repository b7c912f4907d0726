/** WHIP and WHEP without a browser: signalling, the rules of the transport, scaling, and other programs as peers. */
import assert from "node:assert/strict";
import { freePort } from "../scripts/tools.ts";
import { offerOf, PAYLOAD_TYPES, WebRtcPeer } from "../scripts/webrtc_peer.ts";
import { makeFrame } from "../src/media/packet.ts";
import { Depacketizer } from "../src/media/rtp/depacketizer.ts";
import { H264 } from "../src/media/rtp/nal_formats.ts";
import { parseRtp } from "../src/media/rtp/rtp_packet.ts";
import { bareFrames } from "./support/bare_frames.ts";
import { pathOfProgram } from "./support/browser.ts";
import { clip, players, publishers } from "./support/clients.ts";
import { httpUrl } from "./support/http.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { Nats } from "./support/nats.ts";
import { start } from "./support/processes.ts";
import { count, edgeOf, WITH_SECRET } from "./support/scaling.ts";
import { Folder, serverXml, settings, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";
import { BASELINE, webRtcPortOf } from "./support/webrtc.ts";

/** From conda-forge, since Debian has neither. Their tests are skipped where these are not set. */
const [MEDIAMTX, FFMPEG_9] = ["MEDIAMTX_BIN", "FFMPEG9_BIN"].map((name) => Deno.env.get(name));
const FRAGMENT = "application/trickle-ice-sdpfrag";

async function ask(url: string | URL, method: string, headers = {}, body?: string) {
  const response = await fetch(url, { method, headers, body });
  return { status: response.status, headers: response.headers, text: await response.text() };
}

const post = (url: string, body: string, headers = {}) =>
  ask(url, "POST", { "Content-Type": "application/sdp", ...headers }, body);
const picturesOf = async (source: Uint8Array) =>
  (await bareFrames(source)).filter(({ track }) => track.kind === "video");
const endOf = ({ data }) => data.subarray(-16).toHex();

/** A WHEP viewer that keeps the end of each picture. */
async function watch(url: string) {
  const [pictures, depacketizer] = [[], new Depacketizer(H264)];
  const peer = await WebRtcPeer.open(url, {
    onPacket(bytes) {
      const packet = parseRtp(peer.srtp.unprotectRtp(bytes));
      if (packet.payloadType === PAYLOAD_TYPES.video) pictures.push(...depacketizer.push(packet, false).map(endOf));
    },
  });
  return Object.assign(peer, { pictures });
}

/** Publishes pictures by WHIP at one server, and checks that a WHEP viewer at another gets every one. */
async function assertCarries(from: TestServer, to: TestServer, path: string) {
  const pictures = (await picturesOf(await clip({ codecs: BASELINE }))).slice(0, 20);
  using publisher = await WebRtcPeer.open(
    httpUrl(from, `${path}/whip?key=${from.has("../conf/secrets/keys.json") && from.keys.publishKey}`),
  );
  await until(() => publisher.srtp);
  let sequence = 0;
  const send = (frame) => {
    const payloads = H264.packetize(makeFrame(frame.track, frame.data, frame), 1100);
    for (const payload of payloads) {
      const header = {
        payloadType: 96,
        marker: payload === payloads.at(-1),
        sequence: sequence++,
        timestamp: frame.timeMs * 90,
        ssrc: 7,
      };
      publisher.send(publisher.srtp.protectRtp(header, payload));
    }
  };
  pictures.slice(0, 10).forEach(send);
  using viewer = await watch(httpUrl(to, `${path}/whep`));
  await until(() => viewer.pictures.length === 10);
  pictures.slice(10).forEach(send);
  await until(() => viewer.pictures.length === 20);
  assert.deepEqual(viewer.pictures, pictures.map(endOf));
  assert.equal((await ask(new URL(publisher.headers.get("Location"), httpUrl(from, "")), "DELETE")).status, 200);
  await until(() => viewer.isClosed);
}

Deno.test("WHIP and WHEP signalling", async (t) => {
  const turn =
    `<TURN><URL>turn:127.0.0.1:3478, turns:127.0.0.1:443?transport=tcp</URL><Username>u</Username><Password>p"w</Password></TURN>`;
  await using server = await TestServer.start({
    conf: {
      "Server.xml": serverXml(
        `<Security><PublishKey>true</PublishKey></Security><WebRTC><HostPort>:8189</HostPort>${turn}</WebRTC>`,
      ),
    },
    files: { "closed/Application.xml": settings("<DisallowedProtocols>rtmp</DisallowedProtocols>") },
    flags: ["--public-address=127.0.0.2", "--ffmpeg=none"],
  });
  const whip = httpUrl(server, "live/cam/whip");
  // These two wait for their deadlines while the other steps run.
  await post(httpUrl(server, "live/never/whip"), offerOf("sendonly"));
  await using _plain = publishers.ffmpeg(
    server.url("live/plain"),
    await clip({ codecs: BASELINE }),
    "-re -stream_loop -1",
  );
  await server.logged(/publishes "plain"/);
  using forgetful = await watch(httpUrl(server, "live/plain/whep"));
  await until(() => forgetful.pictures.length > 0);
  forgetful.answersChecks = false;

  await t.step("an offer gets candidates, a TURN server, and a session that can be patched and deleted", async () => {
    const preflight = await ask(whip, "OPTIONS");
    assert.match(preflight.headers.get("Access-Control-Allow-Headers"), /Authorization/);
    assert.equal(preflight.headers.get("Link"), null);
    const offer = offerOf("sendonly");
    const { status, headers, text } = await post(whip, offer);
    assert.equal(status, 201);
    const port = webRtcPortOf(server);
    assert.deepEqual(
      [...text.matchAll(/a=candidate:\S+ 1 (\S+) \d+ (\S+ \d+)/g)].map(([, ...found]) => found.join(" ")),
      ["udp 127.0.0.2", "udp 127.0.0.1", "tcp 127.0.0.2", "tcp 127.0.0.1"].map((start) => `${start} ${port}`),
    );
    assert.match(
      headers.get("Link"),
      /^<turn:127.0.0.1:3478>; rel="ice-server"; username="u"; credential="p\\"w".*, <turns:/,
    );
    const session = new URL(headers.get("Location"), whip);
    const patch = (body, tag) => ask(session, "PATCH", { "Content-Type": FRAGMENT, "If-Match": tag }, body);
    assert.equal((await patch(offer.match(/a=ice-ufrag.*\r\n.*\r\n/)[0], headers.get("ETag"))).status, 204);
    const restarted = await patch("a=ice-ufrag:next\r\na=ice-pwd:a-password-of-some-length\r\n", '"*"');
    assert.ok(restarted.status === 200 && !text.includes(restarted.text.match(/a=ice-pwd:.*/)[0]));
    assert.equal((await patch("a=end-of-candidates", headers.get("ETag"))).status, 412);
    assert.deepEqual([(await ask(session, "DELETE")).status, (await ask(session, "DELETE")).status], [200, 404]);
  });

  await t.step("what cannot work is refused with the cause", async () => {
    const offer = offerOf("sendonly");
    await using _obs = publishers.ffmpeg(server.url("live/obs"), await clip(), "-re -stream_loop -1");
    await server.logged(/publishes "obs"/);
    const elsewhere = { Origin: "https://example.com" };
    for (
      const [asking, expected] of [
        [() => post(whip, offer, { "Content-Type": "text/plain" }), /^415 .*application\/sdp/],
        [() => post(whip, "hello"), /^400 .*v=0/],
        [() => post(whip, offer.replace(/a=fingerprint.*/g, "")), /^400 .*fingerprint/],
        [() => post(whip, offerOf("recvonly")), /^400 .*no audio and no video/],
        [() => post(whip, offer.replace("opus/", "G722/")), /^415 .*Opus/],
        [() => post(whip, offer, elsewhere), /^403 .*needs the publish key/],
        [() => post(whip, offer, { ...elsewhere, Authorization: "Bearer wrong" }), /^403 .*key is wrong/],
        [() => post(httpUrl(server, "closed/cam/whip"), offer), /^403 .*does not accept webrtc/],
        [() => post(httpUrl(server, "live/nobody/whep"), offerOf("recvonly")), /^404 Nobody/],
        [() => post(httpUrl(server, "live/obs/whep"), offerOf("recvonly")), /^415 .*B-frames.*HLS/],
        [() => ask(whip, "PUT"), /^405 /],
      ]
    ) assert.match(await asking().then(({ status, text }) => `${status} ${text}`), expected);
    assert.match(server.log, /gets no sound: its audio is AAC.*--ffmpeg/);
  });

  await t.step("a certificate that the offer did not name ends the session", async () => {
    const editOffer = (offer) =>
      offer.replace(/(sha-256 )(..)/g, (_, name, first) => name + (first === "00" ? "01" : "00"));
    using peer = await WebRtcPeer.open(whip, { editOffer });
    await server.logged(/does not have the fingerprint/);
    assert.equal(peer.srtp, undefined);
  });

  await t.step("a peer that never connects is freed, and one that stops consenting is sent nothing more", async () => {
    await until(() => /did not reach WebRTC port \d+ at 127.0.0.2 or 127.0.0.1.*--public-address/.test(server.log));
    await until(() => /stopped publishing "never"/.test(server.log));
    await until(() => /no longer answers our ICE checks/.test(server.log));
    await until(() => forgetful.isClosed);
  });
});

Deno.test("a root that names no WebRTC port opens none, and says so", async () => {
  await using server = await TestServer.start({ conf: { "Server.xml": serverXml("") } });
  assert.doesNotMatch(server.process.stdout, /WebRTC/);
  const { status, text } = await post(httpUrl(server, "live/cam/whip"), offerOf("sendonly"));
  assert.match(`${status} ${text}`, /^503 .*--webrtc-port/);
});

Deno.test("WebRTC goes through workers and an edge, on both paths for sockets", async () => {
  await using origin = await TestServer.start({ env: WITH_SECRET, flags: ["--workers=2"] });
  await using edge = await edgeOf([origin], { env: { ...WITH_SECRET, AFTERGLOW_SOCKET_IO: "portable" } });
  edge.root.write({ "conf/secrets/keys.json": origin.text("conf/secrets/keys.json") });
  await assertCarries(origin, edge, "live/down");
  await assertCarries(edge, origin, "live/up");
});

Deno.test("WebRTC goes from one node of a cluster to another", async () => {
  await using nats = await Nats.start();
  await using one = await nats.node();
  await using other = await nats.node();
  await until(() => [one, other].every((node) => count(node, /is in the cluster/) >= 1));
  await assertCarries(one, other, "live/across");
});

Deno.test("ffmpeg 9 publishes by WHIP, frame for frame", { ignore: FFMPEG_9 === undefined }, async () => {
  await using server = await TestServer.start();
  using folder = new Folder();
  const source = await clip({ codecs: BASELINE });
  folder.write({ "in.flv": source });
  await using player = players.ffmpeg(server.url("live/nine"), "-an");
  await server.logged(/plays "nine"/);
  const options = "-c:v copy -c:a libopus -ar 48000 -ac 2 -f whip -authorization";
  await start(FFMPEG_9, "-v error -nostdin -re -i", [folder.at("in.flv")], options, [
    server.keys.publishKey,
    httpUrl(server, "live/nine/whip"),
  ]).succeeds();
  assert.deepEqual(await decodedHashes(await player.result(), "v:0"), await decodedHashes(source, "v:0"));
});

Deno.test("MediaMTX plays by WHEP, frame for frame", { ignore: MEDIAMTX === undefined }, async () => {
  await using server = await TestServer.start({ flags: [`--ffmpeg=${pathOfProgram("ffmpeg")}`] });
  using folder = new Folder();
  const [source, port] = [await clip({ codecs: BASELINE }), freePort()];
  await using _publisher = publishers.ffmpeg(server.url("live/show"), source, "-re -stream_loop -1");
  await server.logged(/publishes "show"/);
  // MediaMTX waits only 2 s for each track, so another viewer gets the sound's conversion going.
  let hasSound = false;
  const onPacket = (bytes) => hasSound ||= (bytes[1] & 0x7f) === PAYLOAD_TYPES.audio;
  using _first = await WebRtcPeer.open(httpUrl(server, "live/show/whep"), { onPacket });
  await until(() => hasSound);
  const off = { rtsp: false, hls: false, srt: false, webrtc: false };
  const paths = { show: { source: httpUrl(server, "live/show/whep", "whep") } };
  folder.write({ "mediamtx.yml": JSON.stringify({ ...off, rtmpAddress: `127.0.0.1:${port}`, paths }) });
  await using mediamtx = start(MEDIAMTX, [folder.at("mediamtx.yml")]);
  assert.match(await mediamtx.printed(/2 tracks/), /H264/);
  await using player = players.ffmpeg(`rtmp://127.0.0.1:${port}/show`, "-an -t 2");
  const [got, sent] = await Promise.all([await player.result(), source].map((file) => decodedHashes(file, "v:0")));
  assert.ok(got.length >= 25);
  assert.ok([...sent, ...sent].join().includes(got.join()));
});
