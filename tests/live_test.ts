/** The live path, driven message by message. */
import assert from "node:assert/strict";
import { encodeAmf0 } from "../src/base/amf/amf0_encoder.ts";
import { encodeAmf3 } from "../src/base/amf/amf3_encoder.ts";
import {
  assertRising,
  audioHeader,
  buildFlv,
  isFrame,
  isKeyframe,
  keyframe,
  madeUpClip,
  payloads,
  picture,
  sameAs,
  sound,
  type Tag,
  times,
  videoHeader,
} from "./support/flv.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { keepPublishing } from "./support/scaling.ts";
import { liveSettings, TestServer } from "./support/server.ts";

/** What a viewer that was there from the start gets of these messages. */
async function relayed(server: TestServer, send: (publisher: Peer) => unknown) {
  await using viewer = await Peer.playing(server, "live", "s");
  await using publisher = await Peer.publishing(server, "live", "s");
  await send(publisher);
  await publisher.unpublish();
  await viewer.next("NetStream.Play.UnpublishNotify");
  return viewer;
}

/** What a viewer that joins now is given at once. */
async function joined(server: TestServer, publisher: Peer) {
  await publisher.sync();
  await using viewer = await Peer.playing(server, "live", "s");
  await viewer.sync();
  return viewer;
}

const arrives = (viewer: Peer, tag: Tag) => viewer.events.take(sameAs(tag));
const ADMITTED = ["WindowSize", "PeerBandwidth", "ChunkSize", "NetConnection.Connect.Success", "_result"];

Deno.test("publisher and viewer get FMS's statuses in FMS's order", async () => {
  await using server = await TestServer.start();
  const viewer = await relayed(server, async (publisher) => {
    publisher.data(0, "@setDataFrame", "onMetaData", { width: 1 });
    publisher.send(...madeUpClip(1));
    await publisher.sync();
    assert.deepEqual(publisher.story, [...ADMITTED, "StreamBegin", "NetStream.Publish.Start"]);
  });
  assert.deepEqual(viewer.story.slice(0, 12), [
    ...ADMITTED,
    "StreamBegin",
    "NetStream.Play.Reset",
    "NetStream.Play.Start",
    "NetStream.Play.PublishNotify",
    "onMetaData",
    "media",
    "NetStream.Play.UnpublishNotify",
  ]);
  const { info } = viewer.events.all.find(({ label }) => label === "NetStream.Play.Start")!;
  assert.deepEqual({ ...info, clientid: info.clientid.length }, {
    level: "status",
    code: "NetStream.Play.Start",
    description: "Started playing s.",
    details: "s",
    clientid: 8,
  });
  for (const { payload, type, info } of viewer.events.all) {
    if (type === 20 && info?.code) {
      assert.match(payload.toHex(), /0300056c6576656c02.*0004636f646502.*000b6465736372697074696f6e02/);
    }
  }
});

Deno.test("a joiner gets data keyframes, headers and the last group of pictures, and no other data", async () => {
  await using server = await TestServer.start();
  await using publisher = await Peer.publishing(server, "live", "s");
  const tags = madeUpClip(3);
  publisher.data(0, "@setDataFrame", "onMetaData", { width: 1 });
  publisher.data(0, "@setDataFrame", "onScore", { home: 0 });
  publisher.data(0, "@setDataFrame", "onGone", {});
  publisher.send(...tags, picture(3000));
  publisher.data(3000, "@setDataFrame", "onScore", { home: 1 });
  publisher.data(3000, "@clearDataFrame", "onGone");
  publisher.data(3000, "onCuePoint", { name: "passing" });
  const viewer = await joined(server, publisher);
  assert.deepEqual(viewer.events.all.filter(({ type }) => type === 18).map(({ values }) => values), [["onMetaData", {
    width: 1,
  }], ["onScore", { home: 1 }]]);
  assert.deepEqual(payloads(viewer.media.slice(0, -1)), payloads([...tags.slice(0, 2), ...tags.slice(-20)]));
});

Deno.test("a repeated header changes nothing, and a new one replaces the old and its pictures", async () => {
  await using server = await TestServer.start();
  const [first, second] = [videoHeader(), videoHeader(80)];
  const tags = [first, keyframe(0), { ...first, timeMs: 40 }, picture(40), second, keyframe(80)];
  const viewer = await relayed(server, async (publisher) => {
    publisher.send(...tags.slice(0, 4));
    assert.deepEqual(payloads((await joined(server, publisher)).media), payloads([first, tags[1], tags[3]]));
    publisher.send(second);
    assert.deepEqual(payloads((await joined(server, publisher)).media), payloads([second]));
    publisher.send(tags[5]);
  });
  assert.deepEqual(viewer.media, tags.toSpliced(2, 1));
});

const ON_METADATA = encodeAmf0(["@setDataFrame", "onMetaData"]).toHex();
const WIDTH = "0005776964746800" + "4094000000000000";
const METADATA_CASES: [string, string | undefined, unknown][] = [
  ["none", undefined, undefined],
  ["null", "05", null],
  ["only a width", `0800000001${WIDTH}000009`, { width: 1280 }],
  ["a codec id as a string", "03000c766964656f636f646563696402000461766331000009", { videocodecid: "avc1" }],
  ["a count of 0 before real entries", `0800000000${WIDTH}000009`, { width: 1280 }],
  ["no end marker", `0800000001${WIDTH}`, { width: 1280 }],
  ["ECMA arrays in a strict array", `0800000001000174` + `0a00000001` + `0800000001${WIDTH}000009` + "000009", {
    t: [{ width: 1280 }],
  }],
  ["bytes that do not decode", "08000000010001613f", undefined],
];

Deno.test("media is relayed whatever the metadata is", async () => {
  await using server = await TestServer.start();
  for (const [name, hex, expected] of METADATA_CASES) {
    const tags = madeUpClip(1);
    const viewer = await relayed(server, (publisher) => {
      for (let count = 0; hex && count < 2; count++) {
        publisher.send({ type: 18, timeMs: 0, payload: Uint8Array.fromHex(ON_METADATA + hex) });
      }
      publisher.send(...tags);
    });
    assert.deepEqual(viewer.media, tags, name);
    assert.deepEqual(viewer.events.all.find(({ label }) => label === "onMetaData")?.info, expected, name);
  }
  assert.equal(server.log.match(/metadata cannot be decoded/g)?.length, 1);
});

Deno.test("an ActionScript 3 publisher's metadata reaches an AMF0 viewer as ordinary data", async () => {
  await using server = await TestServer.start();
  await using viewer = await Peer.playing(server, "live", "s");
  await using publisher = await Peer.connect(server, "live", { objectEncoding: 3 });
  assert.equal(publisher.events.all.at(-1)!.info.objectEncoding, 3);
  await publisher.publish("s");
  publisher.send({
    type: 15,
    timeMs: 0,
    payload: Uint8Array.fromHex(`00${ON_METADATA}11${encodeAmf3({ width: 1280 }).toHex()}`),
  });
  const { type, payload } = await viewer.next("onMetaData");
  assert.deepEqual([type, payload.toHex()], [18, `${encodeAmf0(["onMetaData"]).toHex()}03${WIDTH}000009`]);
});

Deno.test("frames of empty NAL units, and video with audio announced but never sent, pass at once", async () => {
  await using server = await TestServer.start();
  await using viewer = await Peer.playing(server, "live", "s");
  await using publisher = await Peer.publishing(server, "live", "s");
  publisher.data(0, "@setDataFrame", "onMetaData", { audiocodecid: 10 });
  for (
    const tag of [audioHeader(), videoHeader(), keyframe(0), {
      type: 9,
      timeMs: 40,
      payload: Uint8Array.fromHex("270100000000000000"),
    }, picture(80)]
  ) {
    publisher.send(tag);
    await arrives(viewer, tag);
  }
});

Deno.test("audio does not wait for video that is absent or slow", async () => {
  await using server = await TestServer.start();
  await using viewer = await Peer.playing(server, "live", "s");
  await using publisher = await Peer.publishing(server, "live", "s");
  for (const tag of [audioHeader(), sound(0), keyframe(10), sound(23), sound(46)]) {
    publisher.send(tag);
    await arrives(viewer, tag);
  }
});

Deno.test("times are exact around the 24-bit limit, for viewers that join before it and after", async () => {
  await using server = await TestServer.start();
  const tags = [
    keyframe(0xfffffe, 9000),
    keyframe(0xffffff, 9000),
    keyframe(0x1000000, 9000),
    picture(0x1000028, 9000),
  ];
  const viewer = await relayed(server, async (publisher) => {
    publisher.send(...tags);
    assert.deepEqual((await joined(server, publisher)).media, tags.slice(2));
  });
  assert.deepEqual(viewer.media, tags);
});

for (const startMs of [0xfffffff0, 0x7ffffff0]) {
  Deno.test(`audio keeps its steps from 0x${startMs.toString(16)} on`, async () => {
    await using server = await TestServer.start();
    const tags = Array.from({ length: 10 }, (_, at) => sound((startMs + 23 * at) >>> 0));
    const viewer = await relayed(server, (publisher) => publisher.send(audioHeader(), ...tags));
    assert.deepEqual(viewer.media.slice(1), tags);
  });
}

Deno.test("a small step back at the start is passed on as it is", async () => {
  await using server = await TestServer.start();
  const tags = [keyframe(80), sound(0), sound(23), picture(120)];
  assert.deepEqual((await relayed(server, (publisher) => publisher.send(...tags))).media, tags);
});

Deno.test("an aggregate message is relayed as its parts, on its own time", async () => {
  await using server = await TestServer.start();
  const tags = [keyframe(1000), sound(1010), picture(1040)];
  const viewer = await relayed(
    server,
    (publisher) => publisher.send({ type: 22, timeMs: 50, payload: buildFlv(tags).subarray(13) }),
  );
  assert.deepEqual([payloads(viewer.media), times(viewer.media)], [payloads(tags), [50, 60, 90]]);
});

Deno.test("one connection publishes and plays several streams", async () => {
  await using server = await TestServer.start();
  await using peer = await Peer.connect(server, "live");
  const ids = [await peer.play("a"), await peer.play("b"), await peer.publish("a"), await peer.publish("b")];
  assert.deepEqual(ids, [1, 2, 3, 4]);
  for (let count = 0; count < 2; count++) await peer.next("NetStream.Publish.Start");
  const [a, b] = [keyframe(0), keyframe(0)];
  peer.send({ ...a, streamId: 3 }, { ...b, streamId: 4 });
  assert.deepEqual([(await arrives(peer, a)).streamId, (await arrives(peer, b)).streamId], [1, 2]);
  await peer.unpublish(3);
  assert.equal((await peer.next("NetStream.Play.UnpublishNotify")).streamId, 1);
  assert.equal(await peer.createStream(), 3);
});

Deno.test("an encoder that skips createStream, does not wait, and sends on stream 0 is understood", async () => {
  await using server = await TestServer.start();
  await using viewer = await Peer.playing(server, "live", "s");
  await using publisher = await Peer.open(server.port);
  const tags = madeUpClip(1);
  const admitted = publisher.offer("live");
  publisher.tell(1, "publish", "s", "LIVE");
  publisher.send(...tags.map((tag) => ({ ...tag, streamId: 0 })));
  publisher.tell(0, "FCUnpublish", "s");
  await admitted;
  await viewer.next("NetStream.Play.UnpublishNotify");
  assert.deepEqual(viewer.media, tags);
});

Deno.test("a name in use is refused while its publisher sends", async () => {
  await using server = await TestServer.start({
    files: { "slow/Application.xml": liveSettings("<PublishTimeout>50000</PublishTimeout>") },
  });
  await using first = await Peer.publishing(server, "slow", "s");
  await using second = await Peer.connect(server, "slow");
  using _frames = keepPublishing(first);
  await second.publish("s");
  assert.equal((await second.next("NetStream.Publish.BadName")).info.level, "error");
  await first.unpublish();
});

Deno.test("a newcomer replaces a silent publisher, whose late close ends nothing", async () => {
  await using server = await TestServer.start({
    files: { "app/Application.xml": liveSettings("<PublishTimeout>200</PublishTimeout><GracePeriod>0</GracePeriod>") },
  });
  await using viewer = await Peer.playing(server, "app", "s");
  await using old = await Peer.publishing(server, "app", "s");
  const [before, after] = [madeUpClip(2), [
    videoHeader(),
    audioHeader(),
    keyframe(80),
    sound(0),
    picture(120),
    sound(23),
  ]];
  old.send(...before);
  await old.sync();
  await using fresh = await Peer.publishing(server, "app", "s");
  await old.next("NetStream.Publish.BadName");
  old.send(keyframe(5000));
  await old.closed;
  fresh.send(...after);
  await arrives(viewer, after.at(-1)!);
  assert.deepEqual(payloads(viewer.media), payloads([...before, ...after]));
  assertRising(viewer.media);
  assert.ok(!viewer.story.includes("NetStream.Play.UnpublishNotify"));
});

Deno.test("a silent publisher is dropped, and its viewers are told when the grace period is over", async () => {
  await using server = await TestServer.start({
    files: {
      "app/Application.xml": liveSettings("<SilenceTimeout>1000</SilenceTimeout><GracePeriod>200</GracePeriod>"),
    },
  });
  await using viewer = await Peer.playing(server, "app", "s");
  await using publisher = await Peer.publishing(server, "app", "s");
  await publisher.closed;
  await server.logged(/silent for 1 s/);
  await server.logged(/did not return/);
  await viewer.next("NetStream.Play.UnpublishNotify");

  await using next = await Peer.publishing(server, "app", "s");
  const tag = keyframe(0);
  next.send(tag);
  await arrives(viewer, tag);
  assert.deepEqual(viewer.story.slice(-4), ["StreamEOF", "StreamBegin", "NetStream.Play.PublishNotify", "media"]);
});

Deno.test("a viewer that stops reading misses whole messages and resumes at a keyframe; others miss nothing", async () => {
  await using server = await TestServer.start();
  await using stalled = await Peer.playing(server, "live", "s");
  await using healthy = await Peer.playing(server, "live", "s");
  await using publisher = await Peer.publishing(server, "live", "s");
  const sent: Tag[] = [];
  const send = async (count: number) => {
    for (; count > 0; count--) {
      const tag = (sent.length % 10 === 0 ? keyframe : picture)(sent.length * 40, 250_000);
      sent.push(tag);
      publisher.send(tag);
      await healthy.next("video", ({ timeMs }) => timeMs === tag.timeMs);
    }
  };
  stalled.stopReading();
  await send(245);
  stalled.resumeReading();
  await stalled.sync();
  await send(15);
  await stalled.sync();
  assert.deepEqual(times(healthy.media), times(sent));
  const got = stalled.media.filter(isFrame);
  const gap = got.findIndex(({ timeMs }, at) => timeMs !== at * 40);
  assert.ok(gap > 0 && got.length < 220, `${got.length} frames, with a gap at ${gap}`);
  assert.ok(isKeyframe(got[gap]));
  assert.deepEqual(got.slice(gap), sent.slice(250));
});

Deno.test("a group of pictures that outgrows the cache is dropped, not kept in part", async () => {
  await using server = await TestServer.start();
  await using publisher = await Peer.publishing(server, "live", "s");
  const header = videoHeader();
  publisher.send(header, keyframe(0));
  for (let at = 1; at <= 20; at++) publisher.send(picture(at * 40, 1_000_000));
  assert.deepEqual(payloads((await joined(server, publisher)).media), payloads([header]));
});

Deno.test("a live viewer can pause, and turn video off, and gets a keyframe first each time it returns", async () => {
  await using server = await TestServer.start();
  await using viewer = await Peer.playing(server, "live", "s");
  await using publisher = await Peer.publishing(server, "live", "s");
  const header = videoHeader();
  const step = async (command: unknown[], ...tags: Tag[]) => {
    viewer.forget();
    if (command.length > 0) viewer.tell(1, command[0] as string, ...command.slice(1));
    await viewer.sync();
    publisher.send(...tags);
    await publisher.sync();
    await viewer.sync();
    return viewer.media;
  };
  await step([], header, keyframe(0), picture(40));
  assert.deepEqual(await step(["pause", true, 40], picture(80)), []);
  let tags = [picture(120), keyframe(160)];
  assert.deepEqual(payloads(await step(["pause", false, 40], ...tags)), payloads([header, tags[1]]));
  tags = [sound(170), picture(200)];
  assert.deepEqual(await step(["receiveVideo", false], ...tags), [tags[0]]);
  tags = [picture(240), keyframe(280)];
  assert.deepEqual(payloads(await step(["receiveVideo", true], ...tags)), payloads([header, tags[1]]));
  assert.equal(viewer.media.at(-1)!.timeMs, 280);
});

Deno.test("two streams on one connection are both served past the time that marks a viewer as slow", async () => {
  await using server = await TestServer.start();
  await using publisher = await Peer.publishing(server, "live", "high");
  await publisher.publish("low");
  await publisher.next("NetStream.Publish.Start");
  await using viewer = await Peer.playing(server, "live", "high");
  await viewer.play("low");
  await viewer.next("NetStream.Play.Start");
  for (let timeMs = 0; timeMs <= 11_000; timeMs += 100) {
    const frame = (timeMs === 0 ? keyframe : picture)(timeMs);
    publisher.send({ ...frame, streamId: 1 }, { ...frame, streamId: 2 });
    for (const id of [1, 2]) {
      await viewer.next("video", (message) => message.streamId === id && message.timeMs === timeMs);
    }
    await new Promise((resolve) => setTimeout(resolve, 100));
  }
});

Deno.test("data that would grow out of all proportion as AMF0 is left out", async () => {
  await using server = await TestServer.start();
  const swollen = `11${encodeAmf3(new Array(2000).fill("x".repeat(5000))).toHex()}`;
  const viewer = await relayed(server, (publisher) => {
    for (const type of [15, 18]) {
      publisher.send({ type, timeMs: 0, payload: Uint8Array.fromHex(ON_METADATA + swollen) });
    }
    publisher.send(keyframe(0));
  });
  assert.deepEqual([viewer.story.includes("onMetaData"), viewer.media.length], [false, 1]);
});
