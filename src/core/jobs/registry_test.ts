import assert from "node:assert/strict";
import { testCore } from "../../../tests/support/core.ts";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { Quota } from "../../base/quota.ts";
import { aborted } from "../../base/timers.ts";
import { addressInInstance } from "../access/address.ts";

/** A core that can relay to `fake:` URLs. A connection fails while `network.isDown`, and moves 100 bytes each way. */
async function relayingCore(xml = "") {
  const network = { isDown: false, dials: 0 };
  const connect = async (_stream, { signal, started, meter }) => {
    network.dials++;
    if (network.isDown) throw new Error("No route");
    meter({ traffic: { bytesIn: 100, bytesOut: 100 } });
    started();
    await aborted(signal);
  };
  const fake = (url: string) => ({ id: url.toLowerCase(), origin: "fake:", push: connect, pull: connect });
  const core = await testCore({ xml, connectors: { fake } });
  const { application } = core;
  const instance = await application.withInstance([], (instance) => (instance.hold(), instance));
  return Object.assign(core, {
    network,
    instance,
    start: (name: string, spec, owner = {}) =>
      application.jobs.start(instance, addressInInstance([], name), spec, owner),
    jobsOf: (key: string) => application.jobs.of(instance.streams.find(key)),
    publish: async (name: string) => await (await core.connect(`app/${name}`)).publish(),
  });
}

const PUSH = { kind: "push", url: "fake:one" };
const playing = (name: string) => ({
  kind: "play",
  isLooped: false,
  items: [{ name, from: "live", lengthMs: Infinity }],
});

Deno.test("a job that is asked for again, by anyone and in any spelling, is the same job", async () => {
  using _clock = new FakeClock();
  await using core = await relayingCore();
  const job = core.start("a", PUSH);
  assert.equal(core.start("flv:a", { kind: "push", url: "FAKE:ONE" }), job);
  const others = [core.start("a", { kind: "push", url: "fake:two" }), core.start("b", PUSH)];
  assert.deepEqual([core.jobsOf("a"), core.jobsOf("b")], [[job, others[0]], [others[1]]]);
  await job.stop();
  assert.notEqual(core.start("a", PUSH), job);
});

Deno.test("a job lasts until its last owner gives it up, and only an owner with the grant gets it", async () => {
  using _clock = new FakeClock();
  await using core = await relayingCore();
  const [handler, operator] = [{}, {}];
  const job = core.start("a", PUSH, handler);
  core.start("a", PUSH, operator);
  assert.throws(() => core.start("a", PUSH, { checkReach: () => assert.fail("No grant") }), /No grant/);
  job.disown(handler);
  assert.ok(job.isActive);
  job.disown(operator);
  await job.done;
  assert.deepEqual([job.state, core.instance.streams.all], ["stopped", []]);
});

Deno.test("a push that is wanted until its stream goes off the air ends then, unless another owner wants it for good", async () => {
  using clock = new FakeClock();
  await using core = await relayingCore();
  const publication = await core.publish("a");
  const [brief, shared] = ["fake:one", "fake:two"].map((url) =>
    core.start("a", { kind: "push", url, isUntilOffAir: true })
  );
  core.start("a", { kind: "push", url: "fake:two" });
  assert.deepEqual([brief.state, shared.state], ["running", "running"]);
  publication.end("stopped");
  await clock.settle();
  assert.deepEqual([brief.state, shared.state], ["stopped", "waiting"]);
  await core.publish("a");
  await clock.settle();
  assert.equal(shared.state, "running");
});

Deno.test("a relay retries at doubling intervals, logs the cause once, and its bytes count as traffic", async () => {
  using clock = new FakeClock();
  await using core = await relayingCore();
  core.network.isDown = true;
  const job = core.start("a", { kind: "pull", url: "fake:one" });
  await clock.advance(500 + 1000 + 1999);
  assert.deepEqual([job.state, job.error?.message, core.network.dials], ["retrying", "No route", 3]);
  assert.equal(core.logged.filter((line) => line.includes("No route")).length, 1);
  core.network.isDown = false;
  await clock.advance(1);
  assert.deepEqual([job.state, core.instance.stats.bytesIn], ["running", 100]);
  await job.stop();
  assert.deepEqual([core.instance.stats.bytesIn, core.host.counts.closedTraffic.bytesOut], [100, 100]);
});

Deno.test("a new feed replaces the old one within the same broadcast", async () => {
  using clock = new FakeClock();
  await using core = await relayingCore();
  const first = core.start("tv", playing("a"));
  const second = core.start("tv", playing("b"));
  await clock.settle();
  assert.deepEqual([first.state, core.jobsOf("tv"), core.story], ["stopped", [second], ["live"]]);
});

Deno.test("streams may not feed each other in a loop, by playlists or fallbacks", async () => {
  using _clock = new FakeClock();
  await using core = await relayingCore();
  const link = core.start("b", playing("a"));
  core.start("c", { ...playing("b"), kind: "fallback" });
  for (const source of ["a", "b", "c"]) assert.throws(() => core.start("a", playing(source)), /feeding itself/);
  link.stop();
  assert.ok(core.start("a", playing("c")).isActive);
});

Deno.test("a job that cannot start leaves nothing behind, and one that ends frees its place in the quota", async () => {
  using _clock = new FakeClock();
  await using core = await relayingCore("<StreamManager><AllowRecord>false</AllowRecord></StreamManager>");
  const owner = { quota: new Quota(1, "Too many jobs") };
  assert.throws(() => core.start("a", { kind: "push", url: "gopher://a" }, owner), /start with fake:/);
  assert.throws(() => core.start("a", { kind: "record", mode: "record" }, owner), /does not allow recording/);
  const job = core.start("a", PUSH, owner);
  assert.equal(core.start("a", PUSH, owner), job);
  assert.throws(() => core.start("b", PUSH, owner), /Too many jobs/);
  assert.deepEqual(core.instance.streams.all.map(({ key }) => key), ["a"]);
  await job.stop();
  assert.ok(core.start("b", PUSH, owner).isActive);
});

Deno.test("a stream has one recording in each format, which outlasts a lost publisher by the grace period", async () => {
  using clock = new FakeClock();
  await using core = await relayingCore();
  const publication = await core.publish("a");
  const [flv, mp4] = ["a", "mp4:a"].map((name) => core.start(name, { kind: "record", mode: "append" }));
  assert.equal(core.start("a.flv", { kind: "record", mode: "record" }), flv);
  assert.deepEqual(core.jobsOf("a").map(({ plan }) => plan.format), ["flv", "mp4"]);
  publication.end("lost");
  await clock.advance(9999);
  assert.ok(flv.isActive && mp4.isActive);
  await clock.advance(1);
  await Promise.all([flv.done, mp4.done]);
  assert.deepEqual([flv.state, mp4.state], ["stopped", "stopped"]);
});

Deno.test("a recording that fails is logged once, and stays listed until the next one", async () => {
  using _clock = new FakeClock();
  await using core = await relayingCore();
  await core.publish("a");
  const failed = core.start("mp3:a", { kind: "record", mode: "record" });
  await failed.done;
  assert.deepEqual([failed.state, core.jobsOf("a")], ["failed", [failed]]);
  assert.equal(core.logged.filter((line) => line.startsWith('Cannot record "a"')).length, 1);
  const next = core.start("a", { kind: "record", mode: "record" });
  assert.deepEqual(core.jobsOf("a"), [next]);
});

Deno.test("a pull on demand is connected from the first viewer until shortly after the last", async () => {
  using clock = new FakeClock();
  await using core = await relayingCore();
  const job = core.start("a", { kind: "pull", url: "fake:one", isOnDemand: true });
  const { stream } = job;
  const assertAfter = async (ms: number, state: string, dials: number) => {
    await clock.settle();
    await clock.advance(ms);
    await clock.settle();
    assert.deepEqual([job.state, core.network.dials], [state, dials]);
  };
  core.start("a", { kind: "fallback", items: [] });
  await assertAfter(10_000, "waiting", 0);
  const [first, second] = [stream.watch(() => {}), stream.watch(() => {})];
  await assertAfter(0, "running", 1);
  first();
  await assertAfter(10_000, "running", 1);
  second();
  await assertAfter(2900, "running", 1);
  const third = stream.watch(() => {});
  await assertAfter(10_000, "running", 1);
  third();
  await assertAfter(3100, "waiting", 1);

  core.network.isDown = true;
  const fourth = stream.watch(() => {});
  await assertAfter(0, "retrying", 2);
  fourth();
  await clock.settle();
  await clock.advance(3100);
  await assertAfter(60_000, "waiting", core.network.dials);
  assert.equal(stream.pullsOnDemand, 1);
  assert.notEqual(core.start("a", { kind: "pull", url: "fake:one" }), job);
  await job.done;
  assert.deepEqual([stream.pullsOnDemand, stream.jobsOnDemand], [0, 0]);
});
