import assert from "node:assert/strict";
import { offerOf } from "../../../../scripts/webrtc_peer.ts";
import { testCore } from "../../../../tests/support/core.ts";
import { FakeClock } from "../../../../tests/support/fake_clock.ts";
import { makeFrame, makeTrack } from "../../../media/packet.ts";
import { readOffer } from "../signalling/offer.ts";
import { SimulcastLayers } from "./simulcast.ts";
import { Survey } from "./survey.ts";
import { WebRtcViewer } from "./viewer.ts";

const VP9 = makeTrack("video", "vp09", Uint8Array.of(1, 0, 0, 0, 0, 41, 0x82, 2, 2, 2, 0, 0));

/** A keyframe each second, 16 pixels wide. Every picture ends with its height. */
function picture(height: number, timeMs: number) {
  const isKeyframe = timeMs % 1000 === 0;
  const start = isKeyframe ? [0x82, 0x49, 0x83, 0x42, 0, 0, 0xf0, height - 1 >> 4, height - 1 << 4] : [0x86];
  return makeFrame(VP9, Uint8Array.of(...start, height), { dtsUs: timeMs * 1000, isKeyframe });
}

Deno.test("the tallest simulcast layer that is being sent is the default track", () => {
  const layers = new SimulcastLayers();
  const idsAt = (timeMs, ...heights) =>
    heights.map((height) => layers.place(height, picture(height, timeMs), timeMs)?.track.id);
  assert.deepEqual(
    [idsAt(0, 90), idsAt(1000, 180, 90), idsAt(1040, 180, 90), idsAt(2600, 90), idsAt(3000, 90)],
    [[0], [0, 1], [0, 1], [undefined], [0]],
  );
});

Deno.test("a slow viewer moves down the renditions, and back up when it has kept up for a while", async () => {
  await using core = await testCore();
  const [encoder, watcher] = [await core.connect("/app/show"), await core.connect("/app/show")];
  const [{ write }, source] = [await encoder.publish(), await watcher.play()];
  using clock = new FakeClock();
  const offer = readOffer(offerOf("recvonly").replace("H264", "VP9"), "play");
  const viewer = new WebRtcViewer(offer, source, new Survey(), watcher.client.instance);
  const heights = [];
  const wire = {
    backlogBytes: 0,
    sendRtcp() {},
    sendRtp: (_, payload) => heights.at(-1) === payload.at(-1) || heights.push(payload.at(-1)),
  };
  const running = viewer.run(wire);
  const layers = new SimulcastLayers();
  for (let timeMs = 0; timeMs < 50_000; timeMs += 200) {
    wire.backlogBytes = [2400, 5400].includes(timeMs) ? 1e6 : 0;
    for (const height of [240, 120, 60]) write(layers.place(height, picture(height, timeMs), timeMs));
    await clock.advance(200);
    viewer.check(performance.now());
  }
  viewer.close();
  await running;
  assert.deepEqual(heights.slice(-4), [120, 60, 120, 240]);
  for (const session of [encoder, watcher]) session.close();
});
