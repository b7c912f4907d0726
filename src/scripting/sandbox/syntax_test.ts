import assert from "node:assert/strict";
import { basename, join } from "node:path";
import { findSyntaxErrors } from "./syntax.ts";

async function errorsIn(files: Record<string, string>) {
  const folder = await Deno.makeTempDir();
  try {
    for (const [name, text] of Object.entries(files)) await Deno.writeTextFile(join(folder, name), text);
    const errors = await findSyntaxErrors(join(folder, "main.ts"));
    return errors.map(({ file, line, problem }) => `${basename(file)}:${line} ${problem}`);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

for (
  const [name, files, expected] of [
    [
      "a syntax error",
      { "main.ts": "const a: number = 1;\nlet b = ;" },
      /^main.ts:2 SyntaxError: Expression expected$/,
    ],
    ["an open brace", { "main.ts": "export default function () {\n" }, /^main.ts:1 SyntaxError: Expected '}'/],
    ["a name declared twice", { "main.ts": "type T = 1;\n\nlet a: T;\nlet a;" }, /^main.ts:4 .*already been declared$/],
    ["an error in an import", { "main.ts": 'export * from "./b.js";', "b.js": "\n\n(]" }, /^b.js:3 SyntaxError/],
    [
      "a missing import",
      { "main.ts": '\nimport "./b.ts";' },
      /^main.ts:2 Cannot import .\/b.ts: there is no such file$/,
    ],
  ] as const
) Deno.test(`findSyntaxErrors() finds ${name}`, async () => assert.match((await errorsIn(files)).join("\n"), expected));

Deno.test("findSyntaxErrors() accepts all of TypeScript, and runs none of it", async () => {
  const errors = await errorsIn({
    "main.ts":
      `import type { Gone } from "./types.ts"; import data from "./a.json" with { type: "json" }; import "./b.ts";
      enum Kind { a } namespace N { export const a = <number> data; } class A { constructor(readonly a: Gone) {} }
      function f(a: string): void; function f(a: unknown) {} await using x = null; globalThis.hasRun = true;`,
    "a.json": '{ "a": 1 }',
    "b.ts": 'import "./main.ts"; @sealed class B { accessor a = 1; }',
  });
  assert.deepEqual(errors, []);
  assert.ok(!("hasRun" in globalThis));
});
