/** What `Intake` costs for each packet, beside the FLV demuxer alone. Run it with `deno run -A`. */

import { FlvDemuxer } from "../../src/media/flv/demuxer.ts";
import { kindOfTagType } from "../../src/media/flv/tags.ts";
import { Intake } from "../../src/media/intake.ts";
import { mediaOf, type Tag } from "../../tests/support/flv.ts";
import { ffmpeg } from "../../tests/support/media_readers.ts";
import { videoOddities } from "../../tests/support/odd_streams.ts";

const SECONDS = 4;

/** The best of several rounds, in microseconds for one pass over the tags. */
function measure(tags: readonly Tag[], intake: Intake | undefined, passes: number): number {
  const demuxer = new FlvDemuxer();
  let bestUs = Infinity;
  for (let round = 0; round < 15; round++) {
    const startMs = performance.now();
    for (let pass = 0; pass < passes; pass++) {
      for (const { type, timeMs, payload } of round + pass === 0 ? tags : tags.slice(2)) {
        for (const packet of demuxer.demux(kindOfTagType(type)!, timeMs, payload)) intake?.accept(packet);
      }
    }
    bestUs = Math.min(bestUs, (performance.now() - startMs) * 1000 / passes);
  }
  return bestUs;
}

const clean = mediaOf(
  await ffmpeg(
    `-f lavfi -i testsrc2=s=1280x720:r=30 -f lavfi -i sine -t ${SECONDS} -c:v libx264 -preset ultrafast -g 60 -b:v 3M -c:a aac -f flv`,
  ),
).slice(0, -1);
const [, , toStartCodes] = videoOddities(clean).find(([name]) => name === "4-byte start codes")!;
for (
  const [name, tags, intake, passes] of [
    ["demuxer alone", clean, undefined, 200],
    ["with Intake, well-formed", clean, new Intake("live"), 200],
    ["with Intake, start codes", toStartCodes(clean), new Intake("live"), 5],
  ] as const
) {
  const us = measure(tags, intake, passes);
  console.log(
    `${name}: ${(us * 1000 / tags.length).toFixed(0)} ns a packet, ${(us / SECONDS).toFixed(1)} µs a second of media`,
  );
}
