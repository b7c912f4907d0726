import * as fc from "fast-check";
import assert from "node:assert/strict";
import { concatBytes, encodeUtf8 } from "../../../base/bytes.ts";
import { DecodeTimes } from "../../../media/rtp/decode_times.ts";
import { parseRtspUrl } from "../rtsp_url.ts";
import { controlUrl, parseDescription } from "./description.ts";
import { incomingTracks } from "./incoming_media.ts";
import { loginFor } from "./login.ts";
import { encodeInterleaved, encodeMessage, MAX_HEAD_BYTES, RtspReader } from "./message.ts";

const SEEDED = { seed: 1, numRuns: 200 };
const hex = (text: string) => Uint8Array.fromHex(text.replaceAll(" ", ""));
const VIDEO = "m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\n";
const [SPS, PPS] = ["6742001e", "68ce3880"];

function read(...pieces) {
  const got = [];
  const reader = new RtspReader({ message: (message) => got.push(message), packet: (...packet) => got.push(packet) });
  for (const piece of pieces) reader.push(piece);
  return got;
}

function receiving(sdp: string) {
  const frames = [];
  const { tracks, leftOut } = incomingTracks(parseDescription(sdp).media, {
    write: (frame) => frames.push(frame),
    notice() {},
  });
  const push = (payload, fields = {}) =>
    tracks[0].push(
      { payloadType: tracks[0].description.payloadType, marker: true, timestamp: 0, payload: hex(payload), ...fields },
      false,
      0,
    );
  return { frames, tracks, leftOut, push };
}

Deno.test("RTSP messages and packets are read alike wherever the bytes are cut", () => {
  const item = fc.oneof(
    fc.tuple(fc.nat(255), fc.uint8Array()).map((packet) => encodeInterleaved(...packet)),
    fc.tuple(fc.string({ unit: "binary" }), fc.string({ unit: "binary" })).map(([value, body]) =>
      encodeMessage("RTSP/1.0 200 OK", { A: value }, body)
    ),
  );
  fc.assert(
    fc.property(fc.array(item), fc.integer({ min: 1, max: 40 }), (items, step) => {
      const bytes = concatBytes(items);
      const pieces = Array.from(
        { length: Math.ceil(bytes.length / step) },
        (_, at) => bytes.subarray(at * step, (at + 1) * step),
      );
      assert.equal(read(bytes).length, items.length);
      assert.deepEqual(read(...pieces), read(bytes));
    }),
    SEEDED,
  );
});

Deno.test("a camera's bare line feeds, missing reason and stray bytes are accepted, and what is not RTSP is refused", () => {
  const [first, second] = read(
    encodeUtf8("RTSP/1.0 200\nCseq:2\nnonsense\ncontent-length: 2\n\nab\0\r\nRTSP/1.0 404 Not Found\r\n\r\n"),
  );
  assert.deepEqual([first.headers.get("cseq"), first.body, second.words[1]], ["2", "ab", "404"]);
  for (
    const text of [
      "GET / HTTP/1.1\r\n\r\n",
      "a".repeat(MAX_HEAD_BYTES),
      "RTSP/1.0 200 OK\r\nContent-Length: 70000\r\n\r\n",
    ]
  ) {
    assert.throws(() => read(encodeUtf8(text)), { name: "ProtocolError" });
  }
});

Deno.test("each kind of faulty description still gives the tracks that can be used", () => {
  const kinds = {
    "empty and unknown lines": [`v=0\na=\nc=IN\ne=NONE\na=range:clock=1-2;clock=3\n${VIDEO}`, "H264"],
    "no fmtp, or empty or damaged parameter sets": [`${VIDEO}a=fmtp:96 sprop-parameter-sets=,!!`, "H264"],
    "no clock rate": ["m=video 0 RTP/AVP 96\na=rtpmap:96 h264", "H264"],
    "another payload type in rtpmap": ["m=video 0 RTP/AVP 96\na=rtpmap:35 H265/90000", "H265"],
    "metadata with no rtpmap": [`m=application 0 RTP/AVP 107\nm=\n${VIDEO}`, "H264"],
    "a static type with no rtpmap": [`${VIDEO}m=audio 0 RTP/AVP 8`, "H264 PCMA"],
    "AAC with no config": [
      `${VIDEO}m=audio 0 RTP/AVP 116 115\na=rtpmap:115 L16/8000\na=rtpmap:116 MPEG4-GENERIC/16000`,
      "H264 MPEG4-GENERIC",
    ],
    "an unknown codec": [
      `m=audio 0 RTP/AVP 97\na=rtpmap:97 G726-32/8000\n${VIDEO}`,
      "H264",
      /^G726-32 audio is left out/,
    ],
    "Motion JPEG": ["m=video 0 RTP/AVP 26\nm=audio 0 RTP/AVP 0", "PCMU", /^JPEG video is left out/],
  };
  for (const [kind, [sdp, wanted, notice = /^$/]] of Object.entries(kinds)) {
    const { tracks, leftOut } = receiving(sdp);
    assert.equal(tracks.map(({ description }) => description.encoding).join(" "), wanted, kind);
    assert.match(leftOut.join(), notice, kind);
  }
  fc.assert(
    fc.property(
      fc.array(fc.constantFrom(...`${VIDEO}a=fmtp:96 config=1 m=audio MP4A-LATM /`.split(/(?=[\s:=/])/), "\n")),
      (words) => {
        assert.ok(receiving(words.join("")).tracks.length <= 2);
      },
    ),
    SEEDED,
  );
});

Deno.test("AAC is read with several frames in a packet, one frame in several, and an fmtp for another payload type", () => {
  const { frames, push } = receiving(
    "m=audio 0 RTP/AVP 104\na=rtpmap:104 MPEG4-GENERIC/16000\na=fmtp:97 SizeLength=13; config=1408",
  );
  push("0020 0010 0008 aabb cc");
  push("0010 0018 dd", { timestamp: 2048 });
  push("0010 0018 eeff", { timestamp: 2048 });
  assert.deepEqual(frames.map(({ data, dtsUs }) => `${data.toHex()} ${(dtsUs - frames[0].dtsUs) / 1000}`), [
    "aabb 0",
    "cc 64",
    "ddeeff 128",
  ]);
  assert.equal(frames[0].track.config.toHex(), "1408");
});

Deno.test("video comes through a marker on every slice, a wrong payload type and start codes in the parameter sets", () => {
  const sets = [SPS, PPS].map((set) => hex(`00000001${set}`).toBase64());
  const { frames, push, tracks } = receiving(`${VIDEO}a=fmtp:96 sprop-parameter-sets=${sets}`);
  for (let at = 0; at < 4; at++) {
    for (const slice of ["6588", "6511"]) push(slice, { timestamp: 3600 * at, payloadType: 35 });
  }
  tracks[0].flush();
  assert.deepEqual(frames.slice(1).map(({ data }) => data.toHex()), Array(2).fill("000000026588000000026511"));
});

Deno.test("decode times rise, and are never after the presentation times once the reordering is known", () => {
  const order = [0, 4, 2, 1, 3, 8, 6, 5, 7, 9, 10, 13, 11, 12].map((at) => 40_000 * at);
  const times = new DecodeTimes(order.slice(0, 5));
  const decodeUs = order.map((ptsUs) => times.next(ptsUs));
  assert.ok(decodeUs.every((dtsUs, at) => dtsUs <= order[at] && (at === 0 || dtsUs > decodeUs[at - 1])));
  assert.deepEqual(decodeUs.slice(2, 6), [0, 40_000, 80_000, 120_000]);
});

Deno.test("a control is put after the whole base, query and all, unless it is a URL itself", () => {
  assert.deepEqual(
    ["*", "trackID=0", "/a", "?ctype=video", "rtsp://other/v"].map((control) =>
      controlUrl("rtsp://cam/x?channel=1/", control)
    ),
    [
      "rtsp://cam/x?channel=1/",
      "rtsp://cam/x?channel=1/trackID=0",
      "rtsp://cam/x?channel=1/a",
      "rtsp://cam/x?channel=1/?ctype=video",
      "rtsp://other/v",
    ],
  );
});

Deno.test("Digest gives the answer of RFC 2617's example, and is preferred to Basic", () => {
  const challenge =
    'Basic realm="a"\nDigest realm="testrealm@host.com", qop="auth,auth-int", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093"';
  const login = loginFor(challenge, { user: "Mufasa", password: "Circle Of Life" }, "0a4f113b");
  assert.match(login("GET", "/dir/index.html"), /response="6629fae49393a05397450978507c4ef1".*nc=00000001$/);
  assert.equal(loginFor('Basic realm="a"', { user: "a", password: "b" }, "")("", ""), "Basic YTpi");
});

Deno.test("an RTSP URL may have an unescaped password, and its errors quote nothing", () => {
  const { origin, port, target, credentials, prefersUdp } = parseRtspUrl("rtsp://admin:p@ss#1%2F@Cam/a?b=c@d#udp");
  assert.deepEqual([origin, port, target, credentials.password, prefersUdp], [
    "rtsp://cam",
    554,
    "rtsp://cam/a?b=c@d",
    "p@ss#1/",
    true,
  ]);
  assert.throws(() => parseRtspUrl("rtsp://a:sec/ret@b"), ({ message }) => !message.includes("sec"));
});
