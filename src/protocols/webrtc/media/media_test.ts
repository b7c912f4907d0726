import assert from "node:assert/strict";
import { FakeClock } from "../../../../tests/support/fake_clock.ts";
import { makeFrame, makeTrack } from "../../../media/packet.ts";
import { formatNamed } from "../../../media/rtp/formats.ts";
import { ArrivalLog } from "./arrival_log.ts";
import { OutgoingTrack } from "./outgoing_track.ts";
import { Sender } from "./sender.ts";

const [VIDEO, AUDIO] = [makeTrack("video", "vp08"), makeTrack("audio", "Opus")];
const picture = (timeMs: number, isKeyframe = false) =>
  makeFrame(VIDEO, new Uint8Array(9), { dtsUs: timeMs * 1000, isKeyframe });
const sound = (timeMs: number) => makeFrame(AUDIO, new Uint8Array(9), { dtsUs: timeMs * 1000 });

function viewer() {
  const sent = { 96: [], 111: [] };
  const wire = { backlogBytes: 0, sendRtcp() {}, sendRtp: (header) => sent[header.payloadType].push(header) };
  const [video, audio] = [["VP8", 96], ["opus", 111]].map(([name, payloadType]) =>
    new OutgoingTrack([{ format: formatNamed(name), payloadType }])
  );
  const sender = new Sender(wire, { video, audio });
  const ask = (headers) =>
    sender.rtcp({ kind: "nack", ssrc: video.ssrc, sequences: headers.map(({ sequence }) => sequence) });
  return { sender, wire, ask, pictures: sent[96], sounds: sent[111] };
}

Deno.test("a joiner gets a picture at once, is hurried through the cache, and is then live and in step", async () => {
  using clock = new FakeClock();
  const { sender, pictures, sounds } = viewer();
  sender.send(Array.from({ length: 30 }, (_, at) => [picture(at * 40, at === 0), sound(at * 40)]).flat(), true);
  assert.equal(pictures.length, 1);
  for (let timeMs = 1200; timeMs < 2000; timeMs += 40) {
    await clock.advance(40);
    sender.send([picture(timeMs), sound(timeMs)], false);
  }
  assert.equal(pictures.length, 50);
  assert.ok(pictures.every(({ timestamp }, at) => at === 0 || timestamp > pictures[at - 1].timestamp));
  assert.ok(sounds.length >= 9 && sounds.length < 20);
  for (const timeMs of [pictures.at(-1).timestamp / 90, sounds.at(-1).timestamp / 48]) {
    assert.ok(Math.abs(timeMs - performance.now()) < 2);
  }
});

Deno.test("a packet is sent again as it was, but not without end", () => {
  const { sender, pictures, ask } = viewer();
  sender.send([picture(0, true)], false);
  for (let count = 0; count < 20; count++) ask([pictures[0], { sequence: pictures[0].sequence + 1 }]);
  assert.deepEqual(pictures, Array(9).fill(pictures[0]));
});

Deno.test("a viewer that misses much, or whose socket is backed up, skips to the next keyframe", () => {
  for (const isTcp of [false, true]) {
    const { sender, wire, pictures, ask } = viewer();
    sender.send(Array.from({ length: 30 }, (_, at) => picture(at, at === 0)), false);
    if (isTcp) wire.backlogBytes = 1e6;
    else ask(pictures.slice(15));
    sender.check(1000);
    const before = pictures.length;
    sender.send([picture(30)], false);
    wire.backlogBytes = 0;
    sender.send([picture(31), picture(32, true), picture(33)], false);
    assert.deepEqual([pictures.length - before, sender.droppedFrames], [2, 2]);
  }
});

Deno.test("congestion feedback gives each packet's fate and time, across the wrap and out of order", () => {
  const log = new ArrivalLog();
  for (const [sequence, atMs] of [[65_535, 65], [2, 66], [1, 67]]) log.add(sequence, atMs);
  assert.equal(
    log.takeReport(1, 2).toHex(),
    "8fcd0006" + "0000000100000002" + "ffff0004" + "00000100" + "d180" + "0408fffc" + "0000",
  );
  assert.equal(log.takeReport(1, 2), undefined);
});
