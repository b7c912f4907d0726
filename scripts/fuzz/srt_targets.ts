/** SRT and the MPEG-TS that it carries. Neither may throw, whatever arrives. */

import assert from "node:assert/strict";
import { TsDemuxer } from "../../src/media/mpegts/demuxer.ts";
import { TsMuxer } from "../../src/media/mpegts/muxer.ts";
import type { Packet } from "../../src/media/packet.ts";
import { parseStreamId } from "../../src/protocols/srt/stream_id.ts";
import { SrtConnection, TICK_MS } from "../../src/protocols/srt/wire/connection.ts";
import { decodeHandshake, decodeText, ExtensionType, type Handshake } from "../../src/protocols/srt/wire/handshake.ts";
import { CallerHandshake, considerConclusion, Cookies } from "../../src/protocols/srt/wire/negotiation.ts";
import { decodePacket } from "../../src/protocols/srt/wire/packet.ts";
import { seedStreams } from "./media_seeds.ts";
import { mutate, rarelyMutate } from "./mutate.ts";
import type { Target } from "./target.ts";

const ignore = () => {};

export const mpegts: Target = async () => {
  const seeds = (await seedStreams())
    .map((packets) => new TsMuxer(ignore).encode(packets.filter(({ role }) => role === "frame")))
    .filter(({ length }) => length > 0);
  return (random) => {
    const frames: Packet[] = [];
    const demuxer = new TsDemuxer({ write: (frame) => frames.push(frame), notice: ignore });
    for (const piece of random.pieces(mutate(random.pick(seeds), random))) demuxer.push(piece);
    demuxer.flush();
    for (const { dtsUs, ptsUs } of frames) assert.ok(Number.isInteger(dtsUs) && Number.isInteger(ptsUs));
    new TsMuxer(ignore).encode(frames.map((frame) => frame.shifted(0)));
  };
};

function handshakeIn(datagram: Uint8Array): Handshake | undefined {
  const packet = decodePacket(datagram);
  return packet && decodeHandshake(packet.payload);
}

export const srt: Target = () => (random) => {
  const options = { latencyMs: 40, passphrase: random.oneIn(20) ? "a long passphrase" : undefined };
  const caller = new CallerHandshake({ ...options, streamId: "#!::r=live/show?key=a,m=publish", keyBytes: 16 });
  caller.receive(handshakeIn(new Cookies().answer(handshakeIn(caller.request(0))!, "", 0))!);
  const conclusion = handshakeIn(rarelyMutate(caller.request(0), random, 2));
  if (conclusion === undefined) return;
  parseStreamId(decodeText(conclusion.extensions.get(ExtensionType.streamId)));
  const outcome = considerConclusion(conclusion, options, 1);
  if (typeof outcome === "number") return;
  const underWay: [number, Uint8Array][] = [];
  const sides = [0, 1].map((side) =>
    new SrtConnection(
      outcome.agreement,
      { send: (datagram) => underWay.push([1 - side, datagram]), deliver: ignore, closed: ignore },
      0,
      0,
      { packets: 200, noticePackets: 50 },
    )
  );
  for (let nowMs = 0; nowMs < 300; nowMs += TICK_MS) {
    random.pick(sides).write(new Uint8Array(random.below(4000)), nowMs);
    for (const [side, datagram] of underWay.splice(0)) {
      const packet = random.oneIn(8) ? undefined : decodePacket(rarelyMutate(datagram.subarray(0, 60), random));
      if (packet !== undefined) sides[side].receive(packet, datagram.length, nowMs);
    }
    for (const side of sides) side.tick(nowMs);
  }
  for (const { heldBytes } of sides) assert.ok(heldBytes >= 0 && heldBytes < 200_000, `It holds ${heldBytes} bytes`);
};
