/** Holds the source to the shape that docs/architecture.md describes. Imports of types count like any other. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** A part may import only from parts on a lower level. */
const LEVELS = [
  ["base", "packaging.ts"],
  ["media", "config"],
  ["log"],
  ["net", "core"],
  ["protocols"],
  ["scripting", "cluster", "transcode"],
  ["web"],
  ["admin"],
  ["serving.ts", "reread.ts"],
  ["server.ts", "worker.ts"],
  ["cli"],
];
/** The levels alone would allow these. */
const FORBIDDEN = [["net", "media"], ["config", "media"], ["log", "media"]];
const MAX_FILES_IN_FOLDER = 17;

const SOURCE = fileURLToPath(new URL("../src", import.meta.url));
const FILES = readdirSync(SOURCE, { recursive: true, encoding: "utf8" }).filter((name) =>
  /(?<!_test)\.tsx?$/.test(name)
);
/** The files that each file imports, by their paths under `src`. */
const IMPORTS = new Map(FILES.map((file) => {
  const found = Deno.readTextFileSync(join(SOURCE, file)).matchAll(/\b(?:from |import |import\()"(\.[^"]*\.tsx?)"/g);
  return [file, [...found].map(([, specifier]) => join(dirname(file), specifier))];
}));
const EDGES = [...IMPORTS].flatMap(([from, targets]) => targets.map((to) => ({ from, to })));
const partOf = (file: string) => file.split("/")[0];
const levelOf = (file: string) => LEVELS.findIndex((parts) => parts.includes(partOf(file)));

Deno.test("imports point one way", () => {
  assert.ok(EDGES.length > 1000);
  assert.deepEqual(FILES.filter((file) => levelOf(file) < 0), []);
  const isAllowed = ({ from, to }) =>
    (partOf(from) === partOf(to) || (levelOf(to) >= 0 && levelOf(to) < levelOf(from))) &&
    !FORBIDDEN.some(([a, b]) => a === partOf(from) && b === partOf(to));
  assert.deepEqual(EDGES.filter((edge) => !isAllowed(edge)), []);
});

Deno.test("no protocol imports another, and what they share imports none of them", () => {
  const protocolOf = (file: string) => /^protocols\/([^/]+)/.exec(file)?.[1];
  const crossings = EDGES.filter(({ from, to }) =>
    protocolOf(from) && protocolOf(to) && ![protocolOf(from), "common"].includes(protocolOf(to))
  );
  assert.deepEqual(crossings, []);
});

Deno.test("no files import each other in a circle", () => {
  const cleared = new Set();
  const visit = (file: string, path: string[]) => {
    assert.ok(!path.includes(file), [...path.slice(path.indexOf(file)), file].join(" imports\n"));
    if (cleared.has(file)) return;
    for (const next of IMPORTS.get(file) ?? []) visit(next, [...path, file]);
    cleared.add(file);
  };
  for (const file of FILES) visit(file, []);
});

Deno.test("no folder has too many files to take in", () => {
  const crowded = [...Map.groupBy(FILES, dirname)].filter(([, files]) => files.length > MAX_FILES_IN_FOLDER);
  assert.deepEqual(crowded.map(([folder]) => folder), []);
});

Deno.test("nothing on the server's thread waits for a disk or a pipe", () => {
  const elsewhere =
    /^(scripting\/(sandbox|asc)|admin\/console|web\/browser|cli\/(?!serve\.|work\.|banner\.|descriptor_limit\.))/;
  // These work in memory, and so does reading `/proc`.
  const harmless = /\b(configure|query|pbkdf2|generateKeyPair|g(un)?zip|(de|in)flate(Raw)?)Sync\(|Sync\(["`]\/proc\//g;
  const blocking = FILES.filter((file) => !elsewhere.test(file)).filter((file) => {
    const code = Deno.readTextFileSync(join(SOURCE, file)).replace(/\/\*.*?\*\//gs, "").replace(harmless, "");
    return /\wSync\(|\bconsole\.\w+\(/.test(code);
  });
  assert.deepEqual(blocking, []);
});
