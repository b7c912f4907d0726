import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { networkOf } from "../../base/ip.ts";
import type { Refusal } from "../../base/refusal.ts";
import { EncoderLogin, encoderUser } from "./encoder_login.ts";
import { HostNames } from "./host_names.ts";
import { delayAfter, Slowdown } from "./slowdown.ts";

Deno.test("failures cost nothing at first, then twice as much each time, up to a limit", () => {
  assert.deepEqual([1, 3, 4, 5, 9, 1000].map(delayAfter), [0, 0, 250, 500, 8000, 8000]);
  assert.equal(networkOf("2001:db8::1"), networkOf("2001:db8:0:0:5::2"));
  assert.notEqual(networkOf("2001:db8::1"), networkOf("2001:db8:0:1::1"));
});

Deno.test("guesses that are sent all at once are not all looked at, and hold up no other address", async () => {
  const slowdown = new Slowdown();
  let looks = 0;
  const guesses = Array.from(
    { length: 100 },
    () => slowdown.attempt("192.0.2.1", () => ++looks < 0).catch((error) => error.reason),
  );
  assert.ok(await slowdown.attempt("192.0.2.2", () => true));
  slowdown.close();
  const answers = await Promise.all(guesses);
  assert.equal(looks, 4);
  assert.equal(answers.filter((answer) => answer === "limit").length, 90);
});

Deno.test("an overheard login is of no use, and an unknown name looks like a known one", async () => {
  const login = new EncoderLogin(new Slowdown());
  const users = new Map([["ann", encoderUser("ann", "word")]]);
  const step = (query: string) =>
    login.check(`authmod=adobe&${query}`, "::1", users, "key").catch((error: Refusal) => error.message);
  const md5 = (text: string) => createHash("md5").update(text).digest("base64");
  const [, salt, opaque] = /salt=(\w{16})&.*opaque=(\w+)/.exec(await step("user=ann"))!;
  const answer = `user=ann&challenge=c&response=${md5(`${md5(`ann${salt}word`)}${opaque}c`)}&opaque=${opaque}`;
  assert.equal(await step(answer), "ann");
  assert.match(await step(answer), /authfailed/);
  const saltOfNobody = async () => /salt=(\w{16})&/.exec(await step("user=nobody"))![1];
  assert.equal(await saltOfNobody(), await saltOfNobody());
});

Deno.test("an address has only the names that lead back to it", async () => {
  const names = new HostNames({
    namesOf: () => Promise.resolve(["true.example", "claimed.example", "gone.example"]),
    addressesOf: (name) =>
      name.startsWith("gone")
        ? Promise.reject(new Error())
        : Promise.resolve([name.startsWith("true") ? "192.0.2.1" : "192.0.2.2"]),
  });
  assert.deepEqual(await names.of("192.0.2.1"), ["true.example"]);
});
