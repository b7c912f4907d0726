import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ClipCache } from "../../src/core/storage/clips.ts";
import { trackInfoOf } from "../../src/media/codecs/describe.ts";
import { FlvDemuxer } from "../../src/media/flv/demuxer.ts";
import { flvBodyOf } from "../../src/media/flv/muxer.ts";
import { kindOfTagType } from "../../src/media/flv/tags.ts";
import { Intake } from "../../src/media/intake.ts";
import { openMp3 } from "../../src/media/mp3/mp3_file.ts";
import { openMp4 } from "../../src/media/mp4/demuxer/mp4_file.ts";
import type { Packet } from "../../src/media/packet.ts";
import { readSections, surveyFile } from "../../src/media/survey.ts";
import { buildFlv, mediaOf, parseFlv, type Tag } from "../support/flv.ts";
import { liveStream, publisher, Sink } from "../support/live.ts";
import { decodedHashes, ffmpeg, md5, readAll, sourceOf, toFlv } from "../support/media_readers.ts";
import {
  AUDIO_ODDITIES,
  isFlagged,
  isPicture,
  toAnnexB,
  unitsOf,
  videoOddities,
  withCaption,
} from "../support/odd_streams.ts";

const X264 = "-c:v libx264 -g 10 -sc_threshold 0 -bf 2 -x264-params slices=2";
const X265 =
  "-c:v libx265 -x265-params log-level=none:keyint=10:scenecut=0:slices=2:info=0:frame-threads=1:open-gop=0:ctu=16:sao=0";

const encode = (codec: string, size = "128x128", seconds = 3) =>
  ffmpeg(
    `-f lavfi -i testsrc=s=${size}:r=10:d=${seconds} -f lavfi -i sine=d=${seconds} -pix_fmt yuv420p ${codec} -b:a 16k -f mp4`,
  );
const tagsOf = (packets: Packet[]) => mediaOf(toFlv(packets));
const framesOf = (packets: Packet[], kind = "video") =>
  packets.filter(({ role, track }) => role === "frame" && track.kind === kind);
const outline = (packets: Packet[]) =>
  framesOf(packets).map(({ dtsUs, ptsUs, isKeyframe }) => [dtsUs, ptsUs, isKeyframe]);

async function tagsOfMp4(mp4: Uint8Array): Promise<Tag[]> {
  const cursor = await (await openMp4(sourceOf(mp4))).seek(sourceOf(mp4), 0);
  return tagsOf([...cursor.headers, ...await readAll(cursor)]);
}

function demux(tags: Tag[]): Packet[] {
  const demuxer = new FlvDemuxer();
  return tags.flatMap(({ type, timeMs, payload }) => demuxer.demux(kindOfTagType(type)!, timeMs, payload));
}

/** Publishes the tags, with one viewer from the start and one who joins at `joinMs`. */
async function publish(tags: Tag[], joinMs = 1550) {
  const { stream, logged } = liveStream();
  const [first, late] = [new Sink(), new Sink()];
  const publication = stream.seize(publisher());
  stream.subscribe(first);
  const packets = demux(tags);
  const joinAt = packets.findIndex(({ timeMs }) => timeMs >= joinMs);
  for (const [at, packet] of packets.entries()) {
    if (at === joinAt) stream.subscribe(late);
    publication.write(packet);
    await Promise.resolve();
  }
  const { tracks } = stream;
  publication.end("stopped");
  return {
    first: first.packets,
    late: late.packets,
    logged,
    tracks,
    notices: stream.notices.all.map(({ key }) => key),
  };
}

async function open(bytes: Uint8Array) {
  const logged: string[] = [];
  const origin = {
    id: "",
    open: () => Promise.resolve({ source: sourceOf(bytes), version: "", close: async () => {} }),
  };
  const clip = await new ClipCache().open(origin, {
    format: "flv",
    isGrowing: () => false,
    warn: (line) => logged.push(line),
  });
  const play = async (timeMs = 0) => {
    const cursor = await clip.seek(timeMs);
    return [...cursor.headers, ...await readAll(cursor)];
  };
  return { clip, logged, play };
}

/** Many cases give the same bytes, which ffmpeg then decodes only once. */
const decoded = new Map<string, Promise<string[]>>();
function decode(bytes: Uint8Array, stream: string) {
  if (!decoded.has(md5(bytes))) decoded.set(md5(bytes), decodedHashes(bytes, stream));
  return decoded.get(md5(bytes))!;
}

/** Decodes with the header in force at the first frame and no sets from the frames, as the strictest players do. */
function picturesOf(packets: Packet[]) {
  const frames = framesOf(packets);
  const header = packets.slice(0, packets.indexOf(frames[0])).findLast(({ track }) => track.kind === "video")!;
  assert.ok(frames.every(({ track }) => md5(track.config!) === md5(header.data)));
  const isHevc = header.track.codec === "hvc1";
  const isSet = (unit: Uint8Array) => isHevc ? [32, 33, 34].includes(unit[0] >> 1) : [7, 8].includes(unit[0] & 31);
  const units = tagsOf(frames).flatMap(unitsOf).filter((unit) => !isSet(unit));
  return decode(
    Buffer.concat([toAnnexB(tagsOf([header])), ...units.flatMap((unit) => [Uint8Array.of(0, 0, 1), unit])]),
    "v",
  );
}

/** HLS and HTTP-FLV count a file's bytes once, and then read each section on its own. */
async function assertSectionsAddUp({ clip, play }: Awaited<ReturnType<typeof open>>) {
  const survey = await surveyFile(clip);
  const packets: Packet[] = [];
  for (let at = 0; at < survey.sections.length; at++) {
    packets.push(...(await Array.fromAsync(readSections(clip, survey, at, at + 1))).flat());
  }
  const hashes = (all: Packet[]) => all.filter(({ role }) => role === "frame").map((packet) => md5(flvBodyOf(packet)));
  assert.deepEqual(hashes(packets), hashes(await play()));
  assert.equal(survey.sections.filter(({ kind }) => kind === "video").length >= 2, true);
}

const mp4 = await encode(X264);
const clean = await tagsOfMp4(mp4);

for (const [codec, options] of [["H.264", X264], ["HEVC", X265]]) {
  const source = codec === "HEVC" ? await encode(options) : mp4;
  const tags = await tagsOfMp4(source);
  const oddities = videoOddities(await tagsOfMp4(await encode(options, "192x128", 0.1)));

  Deno.test(`well-formed ${codec} passes as the same packets, and only its first picture waits`, () => {
    const intake = new Intake("live", assert.fail);
    const packets = demux(tags);
    const outputs = packets.map((packet) => intake.accept(packet));
    assert.ok(outputs.flat().length === packets.length && outputs.flat().every((packet, at) => packet === packets[at]));
    assert.ok(outputs.slice(packets.indexOf(framesOf(packets)[1]) + 1).every(({ length }) => length === 1));
  });

  for (const [name, notice, change] of oddities) {
    Deno.test(`${codec} with ${name} is repaired, live and in a file`, async () => {
      const pictures = await decode(source, "v");
      const { first, late, logged, notices, tracks } = await publish(change(tags));
      const file = await open(buildFlv(change(tags)));
      assert.ok(notices.includes(`video-${notice}`), notices.join());
      assert.equal(logged.length, notices.length);
      assert.deepEqual([tracks[0].width, tracks[0].height], [128, 128]);
      const cases = [[first, 0], [late, 10], [await file.play(), 0], [await file.play(2550), 20]] as const;
      for (const [packets, from] of cases) {
        assert.deepEqual(outline(packets), outline(demux(tags)).slice(from));
        assert.deepEqual(await picturesOf(packets), pictures.slice(from));
        assert.equal(trackInfoOf(framesOf(packets)[0]).width, 128);
      }
      assert.equal(new Set(file.logged).size, file.logged.length);
      await assertSectionsAddUp(file);
    });
  }

  Deno.test(`captions in ${codec} are found in any frame`, async () => {
    assert.equal((await publish(tags)).tracks[0].hasCaptions, undefined);
    assert.equal((await publish(withCaption(tags, 13))).tracks[0].hasCaptions, true);
  });

  Deno.test(`damaged ${codec} never throws, and what comes out needs no second repair of its framing`, () => {
    const streams = [...oddities, ...AUDIO_ODDITIES].map(([, , change]) => change(tags).slice(0, 24));
    const edits = fc.array(fc.tuple(fc.nat(23), fc.nat(60), fc.oneof(fc.nat(3), fc.nat(255))), { maxLength: 8 });
    fc.assert(
      fc.property(fc.constantFrom(...streams), edits, (stream, changes) => {
        const damaged = stream.map((tag) => ({ ...tag, payload: tag.payload.slice() }));
        for (const [index, at, byte] of changes) damaged[index].payload[at] = byte;
        const intake = new Intake("live");
        const again = new Intake("live", (key) => assert.doesNotMatch(key, /start-codes|adts/));
        for (const packet of [...intake.acceptBlock(demux(damaged)), ...intake.flush()]) {
          assert.ok(flvBodyOf(packet).length > 0 && Number.isFinite(packet.ptsUs));
          if (packet.role === "frame" && packet.track.config !== undefined) again.accept(packet);
        }
      }),
      { seed: 1, numRuns: 500 },
    );
  });
}

for (const [name, notice, change] of AUDIO_ODDITIES) {
  Deno.test(`AAC with ${name} is repaired, live and in a file`, async () => {
    const { first, late, notices } = await publish(change(clean));
    const file = await open(buildFlv(change(clean)));
    assert.ok(notices.includes(`audio-${notice}`), notices.join());
    const expected = framesOf(demux(clean), "audio");
    for (const packets of [first, late, await file.play(), await file.play(2550)]) {
      const frames = framesOf(packets, "audio");
      const header = packets.slice(0, packets.indexOf(frames[0])).findLast(({ track }) => track.kind === "audio")!;
      const same = expected.slice(-frames.length);
      assert.ok(frames.length > 30 && frames.every(({ timeMs }, at) => Math.abs(timeMs - same[at].timeMs) <= 1));
      const reference = toFlv([demux(clean)[1].at(0), ...same]);
      assert.deepEqual(await decode(toFlv([header.at(0), ...frames]), "a"), await decode(reference, "a"));
    }
    assert.equal(framesOf(first, "audio").length, expected.length);
    await assertSectionsAddUp(file);
  });
}

Deno.test("values before @setDataFrame are skipped, live and in a file", async () => {
  const [metadata] = parseFlv(await ffmpeg("-i in -c copy -f flv", mp4));
  const junk = Uint8Array.fromHex(`${"00".repeat(18)}02000d${Buffer.from("@setDataFrame").toString("hex")}`);
  const tags = [{ ...metadata, payload: Buffer.concat([junk, metadata.payload]) }, ...clean];
  const { late, notices } = await publish(tags);
  assert.deepEqual([late[0].payload.handler, notices], ["onMetaData", ["data-junk"]]);
  assert.ok(Buffer.from((await open(buildFlv(tags))).clip.metadata!).includes("width"));
});

Deno.test("a PPS that changes in band makes no new header, and goes out with each later keyframe", async () => {
  const other = await tagsOfMp4(await encode(`${X264} -qp 40`));
  const [, , everywhere] = videoOddities(other).find(([name]) => name === "sets in the first frame alone")!;
  const tags = [...clean, ...everywhere(other).filter(isPicture).map((tag) => ({ ...tag, timeMs: tag.timeMs + 3000 }))];
  const { first, late, notices } = await publish(tags, 4550);
  assert.deepEqual([first.filter(({ role }) => role === "sequence-header").length, notices], [2, [
    "video-changed-sets",
  ]]);
  const pictures = (await decode(buildFlv(other), "v")).slice(10);
  assert.deepEqual(await decode(toFlv(late), "v"), pictures);
  assert.deepEqual(await decode(toFlv(await (await open(buildFlv(tags))).play(4550)), "v"), pictures);
});

for (
  const [codec, options] of [["H.264", `${X264}:open-gop=1:b-adapt=0:keyint=11`], [
    "HEVC",
    `${X265}:open-gop=1:b-adapt=0:bframes=2:keyint=11`,
  ]]
) {
  Deno.test(`a viewer who joins an open GOP of ${codec} sees only whole pictures`, async () => {
    const source = await encode(options);
    const tags = await tagsOfMp4(source);
    const pictures = await decode(source, "v");
    const [[, , unflag]] = videoOddities(tags);
    for (const joinMs of [tags.filter(isFlagged)[1].timeMs + 1, 1550]) {
      const { first, late, notices } = await publish(unflag(tags), joinMs);
      assert.deepEqual(outline(first), outline(demux(tags)));
      assert.equal(framesOf(late).length > 19, codec === "HEVC");
      // At any open GOP of H.264, ffmpeg complains that it is told to forget pictures that it never had.
      const report = await ffmpeg("-v fatal -i in -fps_mode passthrough -f framemd5", toAnnexB(tagsOf(late)));
      assert.deepEqual(new TextDecoder().decode(report).match(/[0-9a-f]{32}$/gm), pictures.slice(11));
      assert.equal(notices.includes("video-open-gop"), codec === "H.264");
    }
  });
}

Deno.test("intra refresh passes unchanged, with a warning", async () => {
  const tags = await tagsOfMp4(await encode("-c:v libx264 -g 10 -bf 0 -x264-params intra-refresh=1"));
  const { first, notices } = await publish(tags);
  assert.deepEqual([tagsOf(first), notices], [tags, ["video-intra-refresh"]]);
});

/** The file with the entries of its stss box replaced, or with that box hidden. */
function withSyncSamples(numbers?: number[]): Uint8Array {
  const file = Buffer.from(mp4);
  const at = file.lastIndexOf("stss");
  if (numbers === undefined) file.write("free", at);
  else [numbers.length, ...numbers].forEach((value, index) => file.writeUInt32BE(value, at + 8 + 4 * index));
  return file;
}

function withStartCodesInMp4(): Uint8Array {
  const file = Buffer.from(mp4);
  let at = 0;
  for (const unit of clean.filter(isPicture).flatMap(unitsOf)) {
    file.writeUInt32BE(1, (at = file.indexOf(unit, at + 1)) - 4);
  }
  return file;
}

async function withoutSetsInAvcC(): Promise<Uint8Array> {
  const file = Buffer.from(await encode(`${X264}:repeat-headers=1`));
  return file.fill(0, file.lastIndexOf("avcC") + 9, file.lastIndexOf("avcC") + 11);
}

for (
  const [name, make] of [
    ["every sample listed as a keyframe", () => withSyncSamples()],
    ["only its first keyframe listed", () => withSyncSamples([1])],
    ["the wrong keyframes listed", () => withSyncSamples([1, 14, 24])],
    ["start codes", withStartCodesInMp4],
    ["no sets in its avcC box", withoutSetsInAvcC],
  ] as const
) {
  Deno.test(`an MP4 with ${name} plays and seeks`, async () => {
    const file = await open(await make());
    for (const [timeMs, from] of [[0, 0], [1550, 10], [2550, 20]]) {
      const packets = await file.play(timeMs);
      assert.deepEqual(outline(packets), outline(demux(clean)).slice(from));
      assert.deepEqual(await picturesOf(packets), (await decode(mp4, "v")).slice(from));
    }
    await assertSectionsAddUp(file);
  });
}

Deno.test("damage in the middle of a file is logged once, as damage", async () => {
  const middle = (bytes: Uint8Array, at = bytes.length >> 1, count = 600) => bytes.slice().fill(0xee, at, at + count);
  const flv = buildFlv(clean);
  const fragments = await ffmpeg("-i in -c copy -f mp4 -movflags frag_keyframe+empty_moov", mp4);
  const mp3 = await ffmpeg("-i in -vn -f mp3", mp4);
  for (
    const [whole, damaged] of [
      [flv, middle(flv)],
      [flv, middle(flv, parseFlv(flv)[30].offset + 1, 1)],
      [mp4, middle(mp4, Buffer.from(mp4).indexOf(unitsOf(clean.filter(isFlagged)[1])[0]) - 20)],
      [fragments, middle(fragments, Buffer.from(fragments).lastIndexOf("moof") - 8, 40)],
    ]
  ) {
    for (const bytes of [whole, damaged]) {
      const { play, logged } = await open(bytes);
      await play();
      await play();
      assert.deepEqual(logged.map((line) => /damaged/.test(line)), bytes === whole ? [] : [true]);
    }
  }
  for (const [bytes, isDamaged] of [[Buffer.concat([mp3, mp3]), false], [middle(mp3), true]] as const) {
    const file = await openMp3(sourceOf(bytes));
    await readAll(await file.seek(sourceOf(bytes), 0));
    assert.equal(/damaged at byte/.test(file.damage ?? ""), isDamaged);
  }
});
