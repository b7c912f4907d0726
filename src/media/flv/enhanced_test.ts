import * as fc from "fast-check";
import assert from "node:assert/strict";
import type { MediaKind, Packet } from "../packet.ts";
import { Capabilities } from "./capabilities.ts";
import { FlvDemuxer } from "./demuxer.ts";
import { envelopeOf } from "./enhanced.ts";
import { onTrack } from "./muxer.ts";

const packet = (kind: MediaKind, hex: string) => ({ kind, body: Uint8Array.fromHex(hex.replaceAll(" ", "")) });
const demux = (kind: MediaKind, body: Uint8Array) => new FlvDemuxer().demux(kind, 0, body);
const summary = ({ track, ptsUs, data }: Packet) => `${track.id} ${track.codec} ${ptsUs / 1000} ${data.toHex()}`;
/** What a receiver makes of the packet's FLV form. */
const received = ({ track, payload }: Packet) => summary(demux(track.kind as MediaKind, payload.bytes)[0]);

const CASES: [string, ReturnType<typeof packet>, string[]][] = [
  ["a frame with no offset", packet("video", "93 68766331 aa"), ["0 hvc1 0 aa"]],
  ["a negative offset", packet("video", "a1 68766331 ffffd8 aa"), ["0 hvc1 -40 aa"]],
  ["AV1, which has no offset", packet("video", "91 61763031 aabbccdd"), ["0 av01 0 aabbccdd"]],
  ["one named track", packet("audio", "95 01 4f707573 07 aa"), ["7 Opus 0 aa"]],
  ["many tracks", packet("audio", "95 11 4f707573 00 000001 aa 02 000002 bbcc"), ["0 Opus 0 aa", "2 Opus 0 bbcc"]],
  [
    "many codecs",
    packet("audio", "95 21 4f707573 01 000001 aa 664c6143 02 000001 bb"),
    ["1 Opus 0 aa", "2 fLaC 0 bb"],
  ],
  ["a last track that is cut short", packet("audio", "95 11 4f707573 00 000001 aa 02 000009 bb"), ["0 Opus 0 aa"]],
  ["two modifiers", packet("audio", "97 00 11 07 02 223344 01 4f707573 aa"), ["0 Opus 0 aa"]],
  ["a long modifier", packet("audio", `97 ff 0100 ${"00".repeat(257)} 01 4f707573 aa`), ["0 Opus 0 aa"]],
];

for (const [name, { kind, body }, tracks] of CASES) {
  Deno.test(`FlvDemuxer reads ${name}`, () => assert.deepEqual(demux(kind, body).map(summary), tracks));
}

Deno.test("any message splits into single tracks, which keep their media in every form", async () => {
  const damaged = fc.tuple(fc.constantFrom(...CASES), fc.array(fc.tuple(fc.nat(20), fc.nat(255))), fc.nat(40));
  await fc.assert(
    fc.property(damaged, ([[, { kind, body }], edits, lengthBytes]) => {
      const copy = body.slice(0, lengthBytes);
      for (const [at, value] of edits) copy[at] = value;
      for (const one of demux(kind, copy)) {
        const envelope = envelopeOf(kind, one.payload.bytes);
        assert.ok(!envelope?.layout);
        if (envelope === undefined || one.role !== "frame") continue;
        assert.deepEqual(received(onTrack(one, { ...one.track, id: 9 })), summary(one).replace(/^\d+/, "9"));
        assert.deepEqual(received(Capabilities.EVERYTHING.adapt(one)!), summary(one));
        const plain = Capabilities.ASSUMED.adapt(one);
        assert.equal(plain && received(plain), envelope.trackId === 0 ? summary(one) : undefined);
      }
    }),
    { seed: 7, numRuns: 5000 },
  );
});
