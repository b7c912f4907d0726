import * as fc from "fast-check";
import assert from "node:assert/strict";
import { join } from "node:path";
import { Refusal } from "../../base/refusal.ts";
import { addressesInApplication, addressInInstance, parseConnectAddress } from "./address.ts";

const reading = (app: string, name: string) => addressesInApplication(parseConnectAddress(app), name)[0];

Deno.test("with no script, every cut of a URL has one key, format and query", () => {
  const cases = [
    [
      ["vod/a", "b/mp4:c.mp4"],
      ["vod/a/b", "mp4:c.mp4"],
      ["vod/_definst_/", "mp4:a/b/c"],
      ["vod", "a\\b//c.MOV"],
      "a/b/c mp4 ",
    ],
    [["vod/mp4:dir", "mp4:a"], ["vod", "mp4:dir/a.mp4"], "dir/a mp4 "],
    [["live/cam?k=v", ""], ["live/cam", "?k=v"], ["live?k=v", "cam"], ["live", "cam.flv?k=v"], [
      "live",
      "_definst_/cam?k=v",
    ], "cam flv k=v"],
    [["live", "ab/cd?token=x/y"], ["live/ab", "cd?token=x/y"], ["live/ab/cd?token=x", "y"], "ab/cd flv token=x/y"],
    [["live", "my%20cam"], ["live", "my cam"], "my cam flv "],
    [["live", "100%"], "100% flv "],
  ];
  for (const cuts of cases) {
    for (const [app, name] of cuts.slice(0, -1) as string[][]) {
      const { key, format, query } = reading(app, name);
      assert.equal(`${key} ${format} ${query}`, cuts.at(-1), `${app} + ${name}`);
    }
  }
});

Deno.test("whatever a name is made of, it is refused or stays in its folder", async () => {
  const text = fc.array(
    fc.constantFrom(
      ".",
      "..",
      "/",
      "\\",
      "%2e",
      "%2f",
      "%5c",
      "%00",
      "\0",
      "mp4:",
      "flv:",
      ".flv",
      "a",
      " ",
      "?",
      "%25",
    ),
    { maxLength: 8 },
  ).map((parts) => parts.join(""));
  await fc.assert(
    fc.property(text, text, (instance, name) => {
      try {
        const connected = parseConnectAddress(`app/${instance}`);
        for (
          const address of [...addressesInApplication(connected, name), addressInInstance(connected.instance, name)]
        ) {
          const elements = [...address.instance, ...address.name];
          assert.equal(join("/folder", ...elements), `/folder/${elements.join("/")}`);
          assert.doesNotMatch(elements.join("/"), /[\0\\]/);
        }
      } catch (error) {
        assert.ok(error instanceof Refusal, error as Error);
      }
    }),
    { seed: 8, numRuns: 5000 },
  );
});
