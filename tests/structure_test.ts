import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { REPOSITORY } from "./support/server.ts";

/** A part may import only from parts on a lower level. */
const LEVELS = [
  ["base", "packaging.ts"],
  ["media", "config"],
  ["log"],
  ["net", "core"],
  ["protocols"],
  ["scripting", "cluster"],
  ["web"],
  ["admin"],
  ["server.ts", "worker.ts"],
  ["cli"],
];
const levelOf = (part: string) => LEVELS.findIndex((parts) => parts.includes(part));

Deno.test("imports point one way", () => {
  const files = readdirSync(join(REPOSITORY, "src"), { recursive: true, encoding: "utf8" }).filter((name) =>
    /(?<!_test)\.tsx?$/.test(name)
  );
  for (const file of files) {
    const from = file.split("/")[0];
    assert.notEqual(levelOf(from), -1, from);
    for (
      const [, specifier] of Deno.readTextFileSync(join(REPOSITORY, "src", file)).matchAll(/ from "(\.[^"]*\.ts)"/g)
    ) {
      const to = join(dirname(file), specifier).split("/")[0];
      assert.ok(to === from || levelOf(to) < levelOf(from), `${file} imports ${specifier}`);
    }
  }
});
