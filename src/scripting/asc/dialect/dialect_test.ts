import assert from "node:assert/strict";
import vm from "node:vm";
import * as fc from "fast-check";
import { compile } from "../files/script_text.ts";
import { installEngineTraits, positionsOf } from "../runtime/engine_traits.ts";
import { Realm } from "../runtime/realm.ts";
import { ScriptError } from "../script_error.ts";
import { translate } from "./translate.ts";

/** Runs files in one realm, and gives the last one's value. */
function run(...sources: string[]): unknown {
  const realm = new Realm();
  installEngineTraits(realm);
  return sources.map((text) => realm.run(compile({ text, language: "dialect" }, "main.asc").compiled)).at(-1);
}

const CASES: [string, unknown, ...string[]][] = [
  ["for each over an object", "1,2", "var r = []; for each (var v in {a: 1, b: 2}) r.push(v); r.join()"],
  ["for each into a member", 8, "var o = {}; for /* in */ each (o.v in (0, [7, 8])); o.v"],
  ["for each over null", 0, "var n = 0; for each (async in null) n++; n"],
  ["for each with a label", "1", "var r = ''; a: for each (x in [1, 2]) for each (y in [x]) { r += y; break a } r"],
  ["for each past a deletion", "1", "var o = {a: 1, b: 2}, r = ''; for each (v in o) { r += v; delete o.b } r"],
  ["for each as text", "for each (a in b)", "/* for each */ var each = 'for each (a in b)'; each"],
  [
    "conditional catch",
    "one,two,other 3,end",
    `var r = []; for (var i = 1; i < 4; i++) try { throw i } catch (a if a == 1) { r.push("one"); continue }
     catch (b if b == 2) { r.push("two") } catch (c) { r.push("other " + c) } finally { if (i == 3) r.push("end") } r.join()`,
  ],
  ["a catch that nothing takes", 5, "try { try { throw 5 } catch (e if e < 0) {} } catch (f) { f }"],
  [
    "a throw inside a catch",
    2,
    "try { try { throw 1 } catch (e if true) { throw 2 } catch (e) { 3 } } catch (f) { f }",
  ],
  ["a global constant", "1,1,1", "const A = 1, B; A = 2; A++;", "const A = 3; [A, this.A, eval('A')].join()"],
  ["a constant outside its block", 4, "function f() { if (true) { const C = 4 } return C } f()"],
  [
    "writes to a local constant",
    "1,3",
    "(function () { const C = 1; C = 2; C++; var d = C += 2; return C + ',' + d })()",
  ],
  ["a shadowed constant", 5, "(function () { const C = 1; return (function (C) { C = 5; return C })() })()"],
  [
    "a constant in a loop",
    "12",
    "(function () { var r = ''; for each (x in [1, 2]) { const C = x; r += C } return r })()",
  ],
  ["implicit globals and this", 3, "'use strict'; function f() { 'use strict'; g = 1; this.h = 2 } f(); g + h"],
  ["with, octal and callee", 9, "with ({a: 1}) (function f() { return arguments.callee == f && a + 010 })()"],
  [
    "later keywords as names",
    6,
    "var let = 1, yield = 2, o = {private: 3, const: 0}; let + yield + o.private + o.const",
  ],
  ["do with no semicolon", 2, "var n = 0; do { do n++; while (false) n++ } while (false) n"],
  ["a function as the body of a loop", 1, "var n = 0; while (n++ < 1) function f() { return 1 } f()"],
  ["a long chain of members", 1, `var o = {n: 1}; o.o = o; o${".o".repeat(400)}.n`],
  ["getters", 2, "var n = 0, o = {get a() { return ++n }}; o.a; o['a']"],
  ["__resolve for a read", "x!", "({__resolve: function (name) { return name + '!' }}).x"],
  [
    "__resolve for a call",
    "o.go(1)",
    "var o = {id: 'o'}; o.__resolve = function (n) { return function (a) { return this.id + '.' + n + '(' + a + ')' } }; o['g' + 'o'](1)",
  ],
  [
    "__resolve on Object.prototype",
    "ab",
    "function f(o) { return o.a + [].b }",
    "Object.prototype.__resolve = String; f({})",
  ],
  ["__resolve that looks first", 1, "({__resolve: function (name) { return this[name] || 1 }}).x"],
  ["__noSuchMethod__", "go 1,2", "({__noSuchMethod__: function (name, args) { return name + ' ' + args }}).go(1, 2)"],
  ["members after keywords", "number1", "function f() { return(1).toFixed(0) } typeof''.length + f()"],
  [
    "new on a member",
    3,
    "var a = {b: {C: function (x) { this.x = x }}}; new a.b.C(3).x + (new a['b'].C).constructor.length - 1",
  ],
  ["nested computed keys", 7, "var a = [[5, 7]], k = [0, 1]; a[k[0]][0, k[1]]"],
  ["this in a bracketed call", 1, "var o = {n: 1, f: function () { return this.n }}; (o.f)()"],
  [
    "writes and deletes",
    "2,false",
    "var o = {a: {}}; o.a.n = 1; (o.a.n)++; o.a.m = 0; delete o.a.m; [o.a.n, 'm' in o.a].join()",
  ],
  ["eval of the dialect", 3, "(function (n) { eval('for each (var v in [1, 2]) n += v'); return n })(0)"],
  ["Function of the dialect", 3, "new Function('a', 'n', 'for each (var v in a) n += v; return n')([1, 2], 0)"],
  ["__noSuchMethod__ on a string", "go", "String.prototype.__noSuchMethod__ = String; 'a'.go()"],
  ["eval of broken code", true, "try { eval('(') } catch (e) { e instanceof SyntaxError }"],
  ["toSource", "({a:[1, \"b\"], 'c d':{}})".replaceAll("'", '"'), "({a: [1, 'b'], 'c d': {}}).toSource()"],
  [
    "watch",
    "2,5",
    "var o = {}; o.watch('a', function (n, was, is) { return is * 2 }); o.a = 1; var a = o.a; o.unwatch('a'); o.a = 5; a + ',' + o.a",
  ],
  ["parseInt", "8,10,16,0", "[parseInt('010'), parseInt('010', 10), parseInt('0x10'), parseInt('0')].join()"],
  ["an error's place", "main.asc:2", "try {\n null.a } catch (e) { e.fileName + ':' + e.lineNumber }"],
  [
    "an error's place past eval",
    "main.asc:2",
    "try {\n eval('null.a') } catch (e) { e.fileName + ':' + e.lineNumber }",
  ],
  ["arrays as tables", "", "var r = '', a = []; for (var k in a) r += k; r + (a.keys || '')"],
  ["names that later became globals", "undefined", "typeof Map"],
  ["double-byte names", 3, "var 名前 = {'挨拶': function () { return 1 }}; 名前['挨拶']() + 名前.挨拶() * 2"],
];

for (const [name, expected, ...sources] of CASES) {
  Deno.test(`the dialect has ${name}`, () => assert.equal(run(...sources), expected));
}

Deno.test("a changed prototype stays in its realm", () => {
  assert.equal(run("String.prototype.trim = function () { return 'mine' }; ' a '.trim()"), "mine");
  assert.equal(run("' a '.trim()"), "a");
});

Deno.test("a syntax error names its file, its line and what to do", () => {
  for (
    const [source, message] of [
      ["\n\nvar i:int = 0", /^main.asc, line 3: syntax error: Unexpected token$/],
      ['\n#include "a.as"', /line 2: .*write load/],
      ["x = <a/>", /line 1: .*E4X/],
      ["function f() {\n", /line 2: .*ends too soon/],
      ["\ntry {} catch (const) {}", /line 2: .*'const' is reserved/],
      ["var class = 1", /line 1: .*'class' is reserved/],
      ["\nvar a\u0558", /line 2: .*Unexpected character/],
      ["for each (;;);", /for each needs in/],
      ["try {} catch (a) {} catch (b) {}", /must be the last/],
      [`a${".a".repeat(600)}`, /nested too deeply/],
      ["(".repeat(100_000), /main.asc.*(nested too deeply|stack space)/],
    ] as const
  ) {
    assert.throws(
      () => translate(source, "main.asc"),
      (error) => error instanceof ScriptError && message.test(error.message),
    );
  }
});

Deno.test("line numbers are kept, wherever the lines break", async () => {
  const tokens =
    `const K = 1 , L ; for each ( var v in [ K ] ) try { v [ 'a' ] . b ( new this . Object ) } catch ( e if e . x ) { }
    catch ( f if ! f ) { } catch ( g ) { } finally { } missing ( )`.split(/\s+/);
  await fc.assert(
    fc.property(
      fc.array(fc.constantFrom(" ", "\n", "/* [\n( */", "// )\n", "\r\n"), {
        minLength: tokens.length,
        maxLength: tokens.length,
      }),
      (gaps) => {
        const source = tokens.map((token, at) => token + gaps[at]).join("");
        const line = source.slice(0, source.indexOf("missing")).split("\n").length;
        assert.throws(() => run(source), (error) => positionsOf(error)[0].line === line);
      },
    ),
    { seed: 1, numRuns: 60 },
  );
});

Deno.test("any run of tokens is a ScriptError, or becomes code that the engine accepts", async () => {
  const pieces =
    "for each (a in b)|for each (var a in|const a|const b = 1|try {}|catch (e if a)|catch (e)|finally|{}|{|}|(|)|a|.b|[a]|()|new|= 1|++|;|\n|delete|function f()|return|do|while (a)|,|typeof"
      .split("|");
  await fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 7 }), (parts) => {
      let code: string;
      try {
        code = translate(parts.join(" "), "main.asc");
      } catch (error) {
        return assert.ok(error instanceof ScriptError, error as Error);
      }
      new vm.Script(code);
    }),
    { seed: 1, numRuns: 5000 },
  );
});
