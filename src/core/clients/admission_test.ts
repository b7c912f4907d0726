import assert from "node:assert/strict";
import { PUBLISH_KEY, STRANGER, testCore } from "../../../tests/support/core.ts";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { Refusal } from "../../base/refusal.ts";

/** A script whose publish gate admits everyone, and notes what it is told. */
function gate(isGated: boolean, told: string[] = []) {
  const [started, ended] = ["started", "ended"].map((what) => () => void told.push(what));
  return { publish: (_client, address) => ({ address, isGated, started, ended }), play: (_client, address) => address };
}

Deno.test("a stranger publishes with the key and no other way, and this machine needs none", async () => {
  using _clock = new FakeClock();
  await using core = await testCore();
  await assert.rejects((await core.connect("app/a", STRANGER)).publish(), /needs the publish key/);
  await assert.rejects((await core.connect("app/a?key=guess", STRANGER)).publish(), /key is wrong/);
  await (await core.connect(`app/a?key=${PUBLISH_KEY}`, STRANGER)).publish();
  await (await core.connect("app/b")).publish();
  assert.deepEqual(core.application.shared!.streams.onAir.map(({ key }) => key), ["a", "b"]);
  assert.equal(core.story.filter((event) => event === "publish refused").length, 2);
});

Deno.test("after three wrong keys an address waits for its answer, and the right key never waits", async () => {
  using clock = new FakeClock();
  await using core = await testCore();
  const attempt = async (key: string) => await (await core.connect(`app/a?key=${key}`, STRANGER)).publish();
  for (const key of "abc") await assert.rejects(attempt(key));
  let isAnswered = false;
  const refused = assert.rejects(attempt("d")).then(() => isAnswered = true);
  await attempt(PUBLISH_KEY);
  assert.ok(!isAnswered);
  while (!isAnswered) await clock.advance(50);
  await refused;
  assert.ok(clock.elapsedMs >= 250);
});

Deno.test("a script's gate takes the place of the key, and a script without one leaves the key in force", async () => {
  using _clock = new FakeClock();
  await using gated = await testCore({ script: gate(true) });
  await (await gated.connect("app/a", STRANGER)).publish();
  const told = [];
  await using ungated = await testCore({ script: gate(false, told) });
  await assert.rejects((await ungated.connect("app/a", STRANGER)).publish(), /needs the publish key/);
  assert.deepEqual(told, ["ended"]);
});

Deno.test("a publisher that passes the gate and finds its name in use is ended without having started", async () => {
  using _clock = new FakeClock();
  const told = [];
  const xml = "<StreamManager><Live><PublishTimeout>-1</PublishTimeout></Live></StreamManager>";
  await using core = await testCore({ xml, script: gate(true, told) });
  await (await core.connect("app/a")).publish();
  await assert.rejects((await core.connect("app/a")).publish(), /already being published/);
  assert.deepEqual(told, ["started", "ended"]);
});

Deno.test("plug-ins, the script and the access lists are asked in that order, each about the name that the last gave", async () => {
  using _clock = new FakeClock();
  const asked = [];
  await using core = await testCore({
    plugins: {
      access: (scope) => void asked.push(`access ${scope.instance}`),
      authorize: (_scope, _caller, { key }, action) => (asked.push(`${action} ${key}`), "by-plug-in"),
    },
    script: {
      connect(client) {
        asked.push("connect");
        client.readAccess = ["allowed"];
      },
      play: (client, address) => (asked.push(`script ${address.key}`), { ...address, key: client.address.query }),
    },
  });
  assert.equal((await (await core.connect("app/room/a?allowed")).play()).address.key, "allowed");
  assert.deepEqual(asked, ["access room", "connect", "play a", "script by-plug-in"]);
  await assert.rejects((await core.connect("app/room/a?other")).play(), /may not play/);
});

Deno.test("a refused or departed client frees its place, and the counts say what happened", async () => {
  using _clock = new FakeClock();
  const connect = ({ address }) => address.query === "bad" && Promise.reject(new Refusal("denied", "No."));
  await using core = await testCore({ maxConnections: 1, script: { connect } });
  await assert.rejects(core.connect("app/a?bad"), /No\./);
  const session = await core.connect("app/a");
  await assert.rejects(core.connect("app/a"), /is full/);
  session.close();
  await core.connect("app/a");
  const { connections, admitted, refused, closedTraffic } = core.host.counts;
  assert.deepEqual([connections, admitted, refused, closedTraffic.bytesOut], [1, 2, 2, 40]);
  assert.deepEqual(core.story, ["app-start", "connect refused", "connect", "connect refused", "disconnect", "connect"]);
});

Deno.test("a broadcast has one start and one end, however often its encoder comes back in time", async () => {
  using clock = new FakeClock();
  await using core = await testCore();
  const broadcast = () => core.story.filter((event) => event === "live" || event === "offline");
  for (let count = 0; count < 3; count++) {
    const session = await core.connect("app/a");
    await session.publish();
    session.close();
    await clock.advance(9999);
  }
  assert.deepEqual(broadcast(), ["live"]);
  await clock.advance(1);
  assert.deepEqual(broadcast(), ["live", "offline"]);
  (await (await core.connect("app/a")).publish()).end("stopped");
  assert.deepEqual(broadcast(), ["live", "offline", "live", "offline"]);
});

Deno.test("a session that is closed while it waits at the gate does not keep the name", async () => {
  using clock = new FakeClock();
  await using core = await testCore();
  const session = await core.connect("app/a");
  const publishing = session.publish();
  session.close();
  await assert.rejects(publishing, /disconnected/);
  await clock.advance(10_000);
  assert.deepEqual([core.application.shared!.streams.all, core.application.shared!.uses.live.size], [[], 0]);
});

Deno.test("a listener that throws is removed, and costs neither the client nor the other listeners anything", async () => {
  using _clock = new FakeClock();
  await using core = await testCore();
  let calls = 0;
  core.application.events.listen(() => {
    throw new Error(`Call ${++calls}`);
  });
  await (await core.connect("app/a")).publish();
  assert.deepEqual([calls, core.story], [1, ["connect", "live", "publish"]]);
});
