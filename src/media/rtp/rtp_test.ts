import * as fc from "fast-check";
import assert from "node:assert/strict";
import { bigEndian, concatBytes, joinBytes } from "../../base/bytes.ts";
import { makeFrame } from "../packet.ts";
import { Depacketizer } from "./depacketizer.ts";
import { formatNamed, PAYLOAD_FORMATS } from "./formats.ts";
import { MAX_WAITING_PACKETS, ReorderBuffer } from "./reorder_buffer.ts";
import { encodeKeyframeRequest, encodeNack, encodeReceiverReport, encodeSenderReport, parseRtcp } from "./rtcp.ts";
import { encodeRtp, parseRtp, rtpExtension } from "./rtp_packet.ts";
import { SenderClock } from "./sender_clock.ts";

const SEEDED = { seed: 1, numRuns: 200 };
const hex = (text: string) => Uint8Array.fromHex(text.replaceAll(" ", ""));
const packetOf = (fields) => ({ payloadType: 96, marker: false, sequence: 0, timestamp: 0, ssrc: 1, ...fields });
const packetsOf = (payloads, timestamp = 0) =>
  payloads.map((payload, at) => packetOf({ payload, timestamp, marker: at === payloads.length - 1 }));
const pushAll = (depacketizer, packets) => packets.flatMap((packet) => depacketizer.push(packet, false));

Deno.test("parseRtp() reads a packet with a contributor, extensions and padding", () => {
  const bytes = hex("b1 e0 fffe 80000001 00000007 00000009 bede0002 10aa 00 31bbcc 0000 0102 0002");
  assert.deepEqual(
    parseRtp(bytes),
    { payloadType: 96, marker: true, sequence: 65534, timestamp: 0x80000001, ssrc: 7, payload: hex("0102") },
  );
  assert.deepEqual([1, 3, 4].map((id) => rtpExtension(bytes, id)?.toHex()), ["aa", "bbcc", undefined]);
  assert.equal(rtpExtension(hex("9060 0000 00000000 00000000 10000001 1402abcd"), 20)?.toHex(), "abcd");
  const sent = packetOf({ marker: true, sequence: 0x10002, timestamp: 2 ** 32 + 3, payload: hex("ff") });
  assert.deepEqual(encodeRtp(sent), hex("80e0 0002 00000003 00000001 ff"));
});

Deno.test("RTCP messages are written as the RFCs lay them out, and read back", () => {
  const nack = encodeNack(1, 2, [65535, 0, 15, 16]);
  assert.deepEqual(nack, hex("81cd0004 00000001 00000002 ffff8001 00100000"));
  assert.deepEqual(encodeKeyframeRequest(1, 2), hex("81ce0002 00000001 00000002"));
  const sender = encodeSenderReport({ ssrc: 2, wallMs: 500, timestamp: 9 }, 3, 4);
  assert.deepEqual(sender, hex("80c80006 00000002 83aa7e80 80000000 00000009 00000003 00000004"));
  const block = {
    ssrc: 2,
    lostShare: 0.5,
    lostCount: -1,
    highestSequence: 7,
    jitterTicks: 8,
    lastReportId: 9,
    sinceReportMs: 0,
  };
  assert.deepEqual(parseRtcp(joinBytes(sender, encodeReceiverReport(1, [block]), nack, encodeKeyframeRequest(1, 2))), [
    { kind: "sender-report", ssrc: 2, id: 0x7e808000, wallMs: 500, timestamp: 9 },
    { kind: "reception", ...block },
    { kind: "nack", ssrc: 2, sequences: [65535, 0, 15, 16] },
    { kind: "keyframe-request", ssrc: 2 },
  ]);
});

Deno.test("no bytes make a parser or a depacketizer throw", () => {
  const start = fc.constantFrom("", "90", "b0", "81c8", "81cd", "7c85", "18", "6001", "6201", "8a", "18 0a");
  const bytes = fc.tuple(start, fc.uint8Array({ maxLength: 40 })).map(([head, rest]) => joinBytes(hex(head), rest));
  fc.assert(
    fc.property(fc.array(bytes, { minLength: 1, maxLength: 5 }), (inputs) => {
      for (const input of inputs) {
        if (parseRtp(input)) rtpExtension(input, 1);
        parseRtcp(input);
      }
      for (const format of PAYLOAD_FORMATS) pushAll(new Depacketizer(format), packetsOf(inputs));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

const units = (...parts) => concatBytes(parts.flatMap((unit) => [bigEndian(unit.length, 4), unit]));
/** For each codec: a keyframe's payloads as a sender would cut them, the config that they give, and frames with a body. */
const CODECS = {
  H264: {
    opening: ["78 0004 6742c01f 0002 68ce", "7c85 88", "7c45 01"],
    config: "01 42c01f ff e1 0004 6742c01f 01 0002 68ce",
    first: units(hex("658801")),
    frame: (isKey, body) => units(hex("0605"), joinBytes(hex(isKey ? "6588" : "419a"), body)),
  },
  H265: {
    opening: [
      "6001 0003 40010c 0014 4201 01 016000000090000000000078 a00a080f17 0003 4401c1",
      "6201 93 af",
      "6201 53 01",
    ],
    config: "01 016000000090000000000078 f000fcfdf8f8 0000 0f 03 a00001 0003 40010c" +
      "a10001 0014 420101016000000090000000000078a00a080f17 a20001 0003 4401c1",
    first: units(hex("2601af01")),
    frame: (isKey, body) => units(joinBytes(hex(isKey ? "2601af" : "0201d0"), body)),
  },
  AV1: {
    opening: ["68 05 0800000004 3010", "90 20"],
    config: "81000c00 0a04 00000004",
    first: hex("0a04 00000004 3202 1020"),
    frame: (isKey, body) =>
      joinBytes(hex(isKey ? "0a0400000004" : ""), [0x32, 0x80 | body.length & 127, body.length >> 7], body),
  },
  VP9: {
    opening: ["aa 8001 0000 18 0140 00f0 01 04 01 824983", "a4 8001 0000 42"],
    config: "01000000 00 29 82 020202 0000",
    first: hex("82498342"),
    frame: (isKey, body) => joinBytes(hex(isKey ? "82498342" : "86"), body),
  },
  VP8: {
    opening: ["90 e0 8001 00 00 1002", "80 80 8001 00"],
    config: "01000000 00 29 82 020202 0000",
    first: hex("100200"),
    frame: (isKey, body) => joinBytes([isKey ? 0x10 : 0x11], body),
  },
};

for (const [name, codec] of Object.entries(CODECS)) {
  const format = formatNamed(name);
  const opened = () => {
    const depacketizer = new Depacketizer(format);
    return { depacketizer, frames: pushAll(depacketizer, packetsOf(codec.opening.map(hex))) };
  };
  const cut = (isKeyframe, body, maxBytes, timestamp) => {
    const frame = makeFrame(opened().frames[0].track, codec.frame(isKeyframe, body), { dtsUs: 0, isKeyframe });
    return packetsOf(format.packetize(frame, maxBytes), timestamp);
  };

  Deno.test(`${name}: a keyframe gives its track and its bytes`, () => {
    const [{ track, data, isKeyframe }] = opened().frames;
    assert.deepEqual([track.codec, track.config, data, isKeyframe], [
      format.codec,
      hex(codec.config),
      codec.first,
      true,
    ]);
  });

  Deno.test(`${name}: frames of any size survive packets of any size, and a new receiver starts at a keyframe`, () => {
    const body = fc.uint8Array({ minLength: 128, maxLength: 3000, size: "max" });
    fc.assert(
      fc.property(body, fc.integer({ min: 30, max: 1400 }), (body, maxBytes) => {
        const packets = [false, true, false].flatMap((isKey, at) => cut(isKey, body, maxBytes, at));
        assert.ok(packets.every(({ payload }) => payload.length <= maxBytes));
        // Chromium ends a picture at the first AV1 payload that is not continued.
        if (name === "AV1") assert.ok(packets.every(({ payload, marker }) => marker === !(payload[0] & 0x40)));
        assert.deepEqual(
          pushAll(new Depacketizer(format), packets).map((
            { data, isKeyframe, track },
          ) => [data, isKeyframe, track.config]),
          [true, false].map((isKey) => [codec.frame(isKey, body), isKey, hex(codec.config)]),
        );
      }),
      { ...SEEDED, numRuns: 40 },
    );
  });

  Deno.test(`${name}: after a lost packet nothing comes until a whole keyframe`, () => {
    const body = new Uint8Array(300);
    const count = cut(false, body, 100, 0).length;
    for (let lost = 0; lost < count; lost++) {
      const { depacketizer } = opened();
      const packets = [false, false, true].flatMap((isKey, at) => cut(isKey, body, 100, at + 1)).toSpliced(lost, 1);
      const frames = packets.flatMap((packet, at) => depacketizer.push(packet, at === lost));
      assert.deepEqual(frames.map(({ timestamp }) => timestamp), [3]);
    }
  });
}

Deno.test("an Opus packet is a frame, even after a loss", () => {
  const [frame] = new Depacketizer(formatNamed("OPUS")).push(packetOf({ payload: hex("fc01"), timestamp: 960 }), true);
  assert.deepEqual([frame.track.codec, frame.track.config.length, frame.data, frame.timestamp], [
    "Opus",
    19,
    hex("fc01"),
    960,
  ]);
});

Deno.test("ReorderBuffer restores any order across the wrap, and drops duplicates", () => {
  const later = Array.from({ length: 40 }, (_, at) => 65_521 + at);
  fc.assert(
    fc.property(fc.shuffledSubarray([...later, ...later], { minLength: 80 }), (arrivals) => {
      const seen = [];
      const buffer = new ReorderBuffer(100, ({ sequence }, isAfterLoss) => seen.push(isAfterLoss || sequence));
      for (const index of [65_520, ...arrivals]) buffer.push(packetOf({ sequence: index & 0xffff }), 0);
      assert.deepEqual(seen, [65_520, ...later].map((index) => index & 0xffff));
    }),
    SEEDED,
  );
});

Deno.test("ReorderBuffer asks for what is missing, gives it up in time, and follows a sender that starts again", () => {
  const seen = [];
  const buffer = new ReorderBuffer(100, ({ sequence }, isAfterLoss) => seen.push(isAfterLoss ? -sequence : sequence));
  const push = (...sequences) => sequences.forEach((sequence) => buffer.push(packetOf({ sequence }), 0));
  push(1, 4);
  assert.deepEqual([0, 10, 50].map((nowMs) => buffer.takeRequests(nowMs, 50)), [[2, 3], [], [2, 3]]);
  push(2);
  buffer.check(100);
  push(3, 5, 6 + MAX_WAITING_PACKETS, ...Array(8).fill(60_000), 60_001);
  assert.deepEqual([seen, buffer.lostCount], [[1, 2, -4, 5, -6 - MAX_WAITING_PACKETS, -60_000, 60_001], 1]);
});

Deno.test("SenderClock eases a picture that arrived late into step with its sound", () => {
  const clock = new SenderClock();
  const [video, audio] = [clock.track(90_000, false), clock.track(48_000, true)];
  const timesAt = (ms) => [audio.timeUs(ms * 48, ms), video.timeUs((2 ** 32 - 9000 + ms * 90) % 2 ** 32, ms + 300)];
  assert.deepEqual([timesAt(0), timesAt(200)], [[0, 300_000], [200_000, 500_000]]);
  audio.report({ ssrc: 1, wallMs: 5000, timestamp: 0 });
  video.report({ ssrc: 2, wallMs: 5100, timestamp: 0 });
  const times = Array.from({ length: 40 }, (_, at) => timesAt(240 + 40 * at));
  assert.ok(times.every(([, us], at) => at === 0 || us - times[at - 1][1] >= 30_000));
  assert.deepEqual(times.at(-1), [1_800_000, 1_800_000]);
});

Deno.test("a picture with no marked end counts as whole only where markers are not required", () => {
  const packets = [packetOf({ payload: hex("1010") }), packetOf({ payload: hex("1010"), timestamp: 1, marker: true })];
  const timesOf = (needsMarker) =>
    pushAll(new Depacketizer(formatNamed("VP8"), [], needsMarker), packets).map(({ timestamp }) => timestamp);
  assert.deepEqual([timesOf(false), timesOf(true)], [[0, 1], [1]]);
});
