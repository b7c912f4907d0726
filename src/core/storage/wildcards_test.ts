import * as fc from "fast-check";
import assert from "node:assert/strict";
import { pathMatcher } from "./wildcards.ts";

Deno.test("pathMatcher() keeps wildcards to the last element, and lets a folder cover all below it", () => {
  const paths = ["a", "ab", "a/b", "a/c/d", "*/b"];
  for (
    const [pattern, matched] of Object.entries({
      "/": paths,
      "/a*": ["a", "ab"],
      "a/": ["a/b", "a/c/d"],
      "*/?": ["*/b"],
    })
  ) {
    assert.deepEqual(paths.filter(pathMatcher(pattern)), matched, pattern);
  }
});

Deno.test("pathMatcher() agrees with a regular expression", async () => {
  const text = (units: string) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 7 });
  await fc.assert(
    fc.property(text("ab?*"), text("ab"), (pattern, name) => {
      const expression = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", ".*")}$`);
      assert.equal(pathMatcher(pattern)(name), expression.test(name));
    }),
    { seed: 1, numRuns: 1000 },
  );
});
