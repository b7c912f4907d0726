import assert from "node:assert/strict";
import { concatBytes } from "../../src/base/bytes.ts";
import { FlvRecordingFile } from "../../src/core/recording/flv_recording_file.ts";
import type { RecordingFile } from "../../src/core/recording/formats.ts";
import { Mp4RecordingFile } from "../../src/core/recording/mp4_recording_file.ts";
import { flvBodyOf } from "../../src/media/flv/muxer.ts";
import { encodeFileHeader, encodeTags } from "../../src/media/flv/tags.ts";
import { LiveSegmenter } from "../../src/protocols/hls/packaging/live_segmenter.ts";
import { bareFrames, published } from "../support/bare_frames.ts";
import { clip } from "../support/clients.ts";
import { decodedHashes } from "../support/media_readers.ts";
import { readPlaylist } from "../support/playlist.ts";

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
  await record("a.flv", await FlvRecordingFile.create(`${folder}/a.flv`));
  await Deno.remove(folder, { recursive: true });
  outputs.push(concatBytes([encodeFileHeader(true, true), encodeTags(packets)]));
  assert.equal(flvBodyOf(packets[1].shifted(500)), flvBodyOf(packets[1]));

  await Promise.all(["v", "a"].map(async (kind) => {
    const wanted = await decodedHashes(original, kind);
    assert.ok(wanted.length > 20);
    for (const output of outputs) assert.deepEqual(await decodedHashes(output, kind), wanted);
  }));
});
