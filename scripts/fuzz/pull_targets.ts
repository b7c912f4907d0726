/** What a pull over HTTP reads from another server. */

import assert from "node:assert/strict";
import { joinBytes } from "../../src/base/bytes.ts";
import { ProtocolError } from "../../src/base/protocol_error.ts";
import { TagStream } from "../../src/media/flv/tag_stream.ts";
import { encodeFileHeader, encodeTags } from "../../src/media/flv/tags.ts";
import { MediaError } from "../../src/media/media_file.ts";
import { parsePlaylist, startingSegment } from "../../src/protocols/http_pull/playlist.ts";
import { seedStreams } from "./media_seeds.ts";
import { mutate, mutateText } from "./mutate.ts";
import { assertCutsDoNotMatter, type Target, unlessRefused } from "./target.ts";

const PLAYLISTS = [
  `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",DEFAULT=YES,URI="a.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1000,CODECS="avc1.64001f,mp4a.40.2",AUDIO="a"
v.m3u8`,
  `#EXTM3U
#EXT-X-TARGETDURATION:2
#EXT-X-MEDIA-SEQUENCE:7
#EXT-X-DISCONTINUITY-SEQUENCE:1
#EXT-X-KEY:METHOD=NONE
#EXT-X-MAP:URI="all.mp4",BYTERANGE="700@0"
#EXTINF:2.002,
#EXT-X-BYTERANGE:9000@700
all.mp4
#EXT-X-DISCONTINUITY
#EXTINF:1.5,
#EXT-X-BYTERANGE:8000
all.mp4`,
];
const WORDS = [
  ...PLAYLISTS.join("\n").split(/[\n:,]/),
  "#EXT-X-GAP",
  "#EXT-X-ENDLIST",
  "\r",
  "\n",
  '"',
  "@",
  "1e999",
  "-1",
];

export const hlsPlaylist: Target = () => (random) => {
  const playlist = unlessRefused(ProtocolError, () => parsePlaylist(mutateText(random.pick(PLAYLISTS), random, WORDS)));
  if (playlist?.kind !== "media") return;
  assert.equal(startingSegment(playlist) === undefined, playlist.segments.length === 0);
  for (const [index, { sequence, durationMs, range }] of playlist.segments.entries()) {
    assert.ok(Number.isSafeInteger(sequence) && sequence === playlist.segments[0].sequence + index);
    assert.ok(durationMs >= 0 && durationMs <= playlist.targetMs);
    assert.ok(range === undefined || (range.offset >= 0 && range.lengthBytes > 0));
  }
};

export const flvStream: Target = async () => {
  const seeds = (await seedStreams()).map((packets) => joinBytes(encodeFileHeader(true, true), encodeTags(packets)));
  return (random) =>
    assertCutsDoNotMatter(MediaError, mutate(random.pick(seeds), random), random, (pieces) => {
      const stream = new TagStream();
      return pieces.flatMap((piece) => stream.push(piece));
    });
};
