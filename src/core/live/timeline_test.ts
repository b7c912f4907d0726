import assert from "node:assert/strict";
import { LiveFlvDemuxer } from "../../media/flv/demuxer.ts";
import { Timeline } from "./timeline.ts";

/** `v40` is video at 40 ms, `a0` audio, `d0` data, `+9` a wait of 9 ms, and `|` a change of publisher. */
function placed(script: string): string {
  const timeline = new Timeline();
  let demuxer = new LiveFlvDemuxer(assert.fail);
  let clockMs = 0;
  return script.split(" ").map((word) => {
    if (word === "|") {
      demuxer = new LiveFlvDemuxer(assert.fail);
      return timeline.restart() ?? word;
    }
    const wireMs = Number(word.slice(1));
    if (word[0] === "+") return `+${(clockMs += wireMs, wireMs)}`;
    const kind = word[0] === "d" ? "data" : word[0] === "a" ? "audio" : "video";
    const [packet] = demuxer.demux(kind, wireMs, Uint8Array.of(0x22));
    return word[0] +
      (kind === "data" ? timeline.placeOther(packet.timeMs) : timeline.placeFrame(packet, clockMs).timeMs);
  }).join(" ");
}

const CASES = [
  ["keeps the first publisher's times, gaps included", "d0 v500 a490 v540 v9000", "d0 v500 a490 v540 v9000"],
  ["keeps a gap that really passed", "v500 v540 +85000 v90000", "v500 v540 +85000 v90000"],
  [
    "bridges a clock that jumps forward, with a straggler from before",
    "v0 a0 v40 v3600000 a40 a3600000 v3600040",
    "v0 a0 v40 v80 a40 a80 v120",
  ],
  ["mends one frame with a wild time", "v0 v40 v3600000 v120 v160", "v0 v40 v80 v120 v160"],
  ["joins tracks that are on different clocks", "a0 v900000 a40 v900040 a80", "a0 v40 a40 v80 a80"],
  ["runs on through the 32-bit wrap", "a4294967280 a7", "a4294967280 a4294967303"],
  ["never goes below 0", "v0 a4294967286 a13", "v0 a0 a13"],
  ["starts a new publisher where the last ended", "v0 v40 | d0 v7000 v7040", "v0 v40 | d40 v80 v120"],
  [
    "moves both tracks if a new publisher's second track would step back",
    "v0 a0 v40 a40 | v80 a0 v120",
    "v0 a0 v40 a40 | v80 a41 v161",
  ],
  [
    "bridges a clock that is reset, with a straggler from before",
    "v9000 a9000 v9040 v0 a9040 a0 v40",
    "v9000 a9000 v9040 v9080 a9040 a9080 v9120",
  ],
  ["gives data stamped 0 the present time", "v5000 d0 d5020", "v5000 d5000 d5020"],
];

for (const [name, input, output] of CASES) Deno.test(`Timeline ${name}`, () => assert.equal(placed(input), output));
