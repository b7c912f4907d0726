/** A publisher that knows nothing of FLV, as SRT or WebRTC would be: it writes frames alone. */

import assert from "node:assert/strict";
import { clip } from "../../../tests/support/clients.ts";
import { fixture } from "../../../tests/support/ffmpeg8.ts";
import { mediaOf } from "../../../tests/support/flv.ts";
import { liveStream, Sink } from "../../../tests/support/live.ts";
import { decodedHashes, readAll, sourceOf } from "../../../tests/support/media_readers.ts";
import { readPlaylist } from "../../../tests/support/playlist.ts";
import { concatBytes } from "../../base/bytes.ts";
import { openFlv } from "../../media/flv/flv_file.ts";
import { flvBodyOf } from "../../media/flv/muxer.ts";
import { encodeFileHeader, encodeTags } from "../../media/flv/tags.ts";
import { makeFrame, makeTrack, type MediaKind, type Packet, type Track } from "../../media/packet.ts";
import { LiveSegmenter } from "../../protocols/hls/packaging/live_segmenter.ts";
import { RecordingFile } from "../recording/flv_recording_file.ts";
import { Mp4RecordingFile } from "../recording/mp4_recording_file.ts";

/** The frames of an FLV file with all of FLV taken off, a quarter of a millisecond later. */
async function bareFrames(file: Uint8Array): Promise<Packet[]> {
  const source = sourceOf(file);
  const packets = await readAll(await (await openFlv(source)).seek(source, 0));
  const tracks: Record<string, Track> = {};
  return packets.filter(({ role }) => role === "frame").map(({ track, data, dtsUs, ptsUs, isKeyframe }) => {
    tracks[track.kind] ??= makeTrack(track.kind as MediaKind, track.codec, track.config);
    return makeFrame(tracks[track.kind], data.slice(), { dtsUs: dtsUs + 250, ptsUs: ptsUs + 250, isKeyframe });
  });
}

function published(frames: Packet[]) {
  const { stream } = liveStream();
  const sink = new Sink();
  const trackLists: unknown[] = [];
  stream.watchTracks((tracks) => trackLists.push(tracks));
  const publication = stream.seize({ isServer: false, displaced() {} });
  stream.subscribe(sink);
  for (const frame of frames) publication.write(frame);
  publication.end("stopped");
  return { packets: sink.packets, trackLists };
}

Deno.test("bare frames reach HLS, both kinds of recording and FLV viewers, and decode as the original does", async () => {
  const original = await clip({ seconds: 2, size: "320x180" });
  const { packets } = published(await bareFrames(original));
  assert.ok(packets.every(({ role, dtsUs }) => role !== "frame" || dtsUs % 1000 === 250));

  const segmenter = new LiveSegmenter(0);
  segmenter.add(packets, 1e12);
  segmenter.end(1e12);
  const { segments } = readPlaylist(segmenter.window.text.join(""));
  const names = [segments[0].map, ...segments.map(({ uri }) => uri!)];
  const outputs = [concatBytes(names.flatMap((name) => segmenter.window.find(name) as Uint8Array[]))];

  const folder = await Deno.makeTempDir();
  const record = async (name: string, file: RecordingFile | Mp4RecordingFile) => {
    await file.write(packets);
    await file.finish();
    outputs.push(await Deno.readFile(`${folder}/${name}`));
  };
  await record("a.mp4", await Mp4RecordingFile.create(`${folder}/a.mp4`, assert.fail));
  assert.ok(packets.every(({ payload }) => payload.flvBody === undefined), "Nobody has taken FLV yet");
  await record("a.flv", await RecordingFile.create(`${folder}/a.flv`));
  await Deno.remove(folder, { recursive: true });
  outputs.push(concatBytes([encodeFileHeader(true, true), encodeTags(packets)]));
  assert.equal(flvBodyOf(packets[1].shifted(500)), flvBodyOf(packets[1]));

  await Promise.all(["v", "a"].map(async (kind) => {
    const wanted = await decodedHashes(original, kind);
    assert.ok(wanted.length > 20);
    for (const output of outputs) assert.deepEqual(await decodedHashes(output, kind), wanted);
  }));
});

for (const name of ["av1-opus", "vp9-opus"]) {
  Deno.test(`bare frames of ${name} become the tag bodies that FFmpeg wrote`, async () => {
    const original = await Deno.readFile(fixture(name));
    const written = new Set(mediaOf(original).map(({ payload }) => payload.toHex()));
    const { packets } = published(await bareFrames(original));
    assert.equal(packets.filter(({ role }) => role === "sequence-header").length, 2);
    for (const packet of packets) {
      assert.ok(written.has(flvBodyOf(packet).toHex()), `${packet.role} at ${packet.timeMs}`);
    }
  });
}

Deno.test("a sequence header is made, and the tracks are announced, only when a config appears or changes", () => {
  const configs = ["1210", "1210", "1188"].map((hex) => makeTrack("audio", "mp4a", Uint8Array.fromHex(hex)));
  const { packets, trackLists } = published(
    [0, 0, 1, 2, 2].map((which, at) => makeFrame(configs[which], Uint8Array.of(at), { dtsUs: at * 23_220 })),
  );
  assert.deepEqual(
    packets.map((packet) => flvBodyOf(packet).toHex()),
    ["af001210", "af0100", "af0101", "af0102", "af001188", "af0103", "af0104"],
  );
  const aac = { kind: "audio", id: 0, codec: "mp4a" };
  assert.deepEqual(trackLists, [
    [{ ...aac, sampleRateHz: 44_100, channelCount: 2 }],
    [{ ...aac, sampleRateHz: 48_000, channelCount: 1 }],
    [],
  ]);
});

Deno.test("a codec that the server does not know passes, opaque", () => {
  const frame = makeFrame(makeTrack("video", "wxyz"), Uint8Array.of(7), { dtsUs: 0, isKeyframe: true });
  const { packets, trackLists } = published([frame]);
  assert.deepEqual(packets.map((packet) => flvBodyOf(packet).toHex()), ["917778797a07"]);
  assert.deepEqual(trackLists[0], [{ kind: "video", id: 0, codec: "wxyz" }]);
});
