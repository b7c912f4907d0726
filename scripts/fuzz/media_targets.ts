/** The readers of files and of codec headers. Each may refuse only with a `MediaError`. */

import assert from "node:assert/strict";
import { concatBytes } from "../../src/base/bytes.ts";
import { describeTrack, trackInfoOf } from "../../src/media/codecs/describe.ts";
import { Capabilities } from "../../src/media/flv/capabilities.ts";
import { FlvDemuxer } from "../../src/media/flv/demuxer.ts";
import { flvBodyOf, onTrack } from "../../src/media/flv/muxer.ts";
import { type ByteSource, MediaError, type MediaFile } from "../../src/media/media_file.ts";
import { readId3 } from "../../src/media/mp3/id3.ts";
import { ALWAYS_COUNTED_BYTES } from "../../src/media/mp3/mp3_file.ts";
import { encodeMovieHeader } from "../../src/media/mp4/muxer/movie_writer.ts";
import type { Packet } from "../../src/media/packet.ts";
import { Intake } from "../../src/media/intake.ts";
import { RepairedFile } from "../../src/media/repair/repaired_file.ts";
import { kindOfTagType } from "../../src/media/flv/tags.ts";
import { mediaOf } from "../../tests/support/flv.ts";
import { AUDIO_ODDITIES, videoOddities } from "../../tests/support/odd_streams.ts";
import { readSections, surveyFile, WEB_PLAYER } from "../../src/media/survey.ts";
import { readAll, sourceOf, toFlv } from "../../tests/support/media_readers.ts";
import { type Container, OPENERS, seedFiles, seedStreams } from "./media_seeds.ts";
import { mutate, rarelyMutate } from "./mutate.ts";
import type { Random } from "./random.ts";
import { type Target, unlessRefused } from "./target.ts";

/** Long enough for its duration to be estimated. */
function pastCounting(mp3: Uint8Array): Uint8Array {
  return concatBytes(Array(Math.ceil(ALWAYS_COUNTED_BYTES / mp3.length) + 1).fill(mp3));
}

async function play(file: MediaFile, source: ByteSource, random: Random): Promise<void> {
  assert.ok(file.durationMs >= 0 && Number.isFinite(file.durationMs), `The duration is ${file.durationMs}`);
  const repaired = new RepairedFile(file, () => {});
  const seek = (timeMs: number) => repaired.seek(source, timeMs);
  const cursor = await seek(random.pick([0, random.below(1500), file.durationMs, Infinity]));
  for (const { timeMs } of await readAll(cursor.withExtraTracks?.() ?? cursor)) {
    assert.ok(Number.isInteger(timeMs) && timeMs >= 0, `A packet's time is ${timeMs}`);
  }
  const survey = await surveyFile({ seek });
  const from = random.below(survey.sections.length);
  await Array.fromAsync(readSections({ seek }, survey, from, from + 1));
}

function fileTarget(container: Container): Target {
  return async () => {
    const seeds = await seedFiles(container);
    return async (random) => {
      const seed = random.pick(seeds);
      const whole = container === "mp3" && random.oneIn(200) ? pastCounting(seed) : seed;
      const source = sourceOf(mutate(whole, random));
      if (container === "mp3") await readId3(source);
      // Damage in a long file's later fragments is met only while it plays.
      await OPENERS[container](source).then((file) => play(file, source, random)).catch((error) => {
        if (!(error instanceof MediaError)) throw error;
      });
    };
  };
}

export const flv = fileTarget("flv");
export const mp4 = fileTarget("mp4");
export const mp3 = fileTarget("mp3");

/** Streams as odd encoders send them, with damage on top. */
export const repairs: Target = async () => {
  const streams = (await seedStreams()).flatMap((packets) => {
    const has = (...codecs: string[]) => packets.some(({ track }) => codecs.includes(track.codec));
    const tags = mediaOf(toFlv(packets.filter(({ track }) => track.id === 0)));
    const oddities = [...has("avc1", "hvc1") ? videoOddities(tags) : [], ...has("mp4a") ? AUDIO_ODDITIES : []];
    return oddities.map(([, , change]) => change(tags).slice(0, 40));
  });
  return (random) => {
    const [demuxer, intake] = [new FlvDemuxer(), new Intake(random.pick(["live", "file", "index"] as const))];
    const packets = [...random.pick(streams), ...random.pick(streams)].flatMap(({ type, timeMs, payload }) =>
      demuxer.demux(kindOfTagType(type)!, timeMs, rarelyMutate(payload, random, 6))
    );
    for (const packet of [...intake.acceptBlock(packets), ...intake.flush()]) {
      assert.ok(flvBodyOf(packet).length > 0 && Number.isInteger(packet.ptsUs));
      if (packet.isKeyframe) trackInfoOf(packet);
    }
  };
};

export const codecs: Target = async () => {
  const openings = (await seedStreams()).flatMap((packets) =>
    ["audio", "video"].map((kind) => packets.filter(({ track }) => track.kind === kind)).filter(({ length }) =>
      length > 0
    )
      .map((own) => [own[0], own.find(({ role }) => role === "frame")!])
  );
  return (random) => {
    const receiver = random.pick([WEB_PLAYER, Capabilities.ASSUMED, Capabilities.EVERYTHING]);
    const demuxer = new FlvDemuxer();
    const damaged = (packet: Packet) => {
      const moved = random.oneIn(4) ? onTrack(packet, { ...packet.track, id: random.below(3) }) : packet;
      const [first] = demuxer.demux(packet.track.kind, 0, rarelyMutate(flvBodyOf(moved), random, 2));
      return first && receiver.adapt(first);
    };
    const [, frame] = random.pick(openings).map(damaged);
    if (!frame?.isKeyframe) return;
    assert.ok(Number.isInteger(frame.ptsUs));
    const format = unlessRefused(MediaError, () => describeTrack(frame.track, frame));
    if (format === undefined) return;
    // It goes into a playlist, between quotes.
    assert.match(format.codecString, /^[\w.-]+$/);
    encodeMovieHeader([{ id: 1, format }], [1]);
  };
};
