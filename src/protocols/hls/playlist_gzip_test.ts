import * as fc from "fast-check";
import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import { gzipPlaylist, loadDeflate } from "./playlist_gzip.ts";

await loadDeflate();

const unzipped = (bytes: Uint8Array) => new TextDecoder().decode(gunzipSync(bytes));

Deno.test("every viewer's gzip holds the playlist with that viewer's query, and no other's", async () => {
  const query = fc.oneof(fc.stringMatching(/^\?viewer=[0-9a-f]{24}$/), fc.string({ maxLength: 200 }));
  await fc.assert(
    fc.property(
      fc.array(fc.string({ unit: "grapheme", maxLength: 60 }), { minLength: 1, maxLength: 40 }),
      fc.array(query, { minLength: 4, maxLength: 8 }),
      (playlist, queries) => {
        for (const one of queries) assert.equal(unzipped(gzipPlaylist(playlist, one)), playlist.join(one));
      },
    ),
    { seed: 16, numRuns: 200 },
  );
});

Deno.test("the viewers of a live playlist share its compressed part", () => {
  const playlist = Array.from({ length: 30 }, (_, at) => `"\n#EXT-X-PART:DURATION=0.333,URI="5e1f-${at}.m4s`);
  const queries = ["a1", "5e1f", "0123456789ab"].map((id) => `?viewer=${id.repeat(24 / id.length)}`);
  const [, second, third] = queries.map((query) => gzipPlaylist(playlist, query));
  assert.equal(unzipped(third), playlist.join(queries[2]));
  assert.ok(third.length < playlist.join(queries[2]).length / 4);
  const afterQuery = (bytes: Uint8Array, query: string) =>
    new TextDecoder("latin1").decode(bytes.subarray(0, -8)).split(query)[1];
  assert.ok(afterQuery(third, queries[2]).length > 0);
  assert.equal(afterQuery(second, queries[1]), afterQuery(third, queries[2]));
});
