// deno-lint-ignore-file no-explicit-any
import assert from "node:assert/strict";
import { parseXml, XmlElement } from "@rgrove/parse-xml";
import parseMetrics from "parse-prometheus-text-format";
import { Admin } from "./support/admin.ts";
import { keyframe, videoHeader } from "./support/flv.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { ADMIN_PASSWORD, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const AWKWARD = `<script>alert("x's &amp; ]]>")`;

function valueOf(element: XmlElement): any {
  const children = element.children.filter((child) => child instanceof XmlElement);
  return children.length === 0
    ? element.text.trim()
    : Object.fromEntries(children.map((one) => [one.name, valueOf(one)]));
}

function fmsClient(server: TestServer) {
  return async (method: string, parameters: Record<string, string> = {}) => {
    const query = new URLSearchParams({ auser: "admin", apswd: ADMIN_PASSWORD, ...parameters });
    const { status, text } = await new Admin(server).fetch(`admin/${method}?${query}`, { headers: {} });
    assert.equal(status, 200);
    return valueOf(parseXml(text).root!);
  };
}

Deno.test("FMS's API answers every method that the shipped root allows", async () => {
  await using server = await TestServer.start();
  const fms = fmsClient(server);
  const called = new Set<string>();
  const data = async (method: string, parameters?: Record<string, string>) => {
    const reply = await fms(method, parameters);
    assert.deepEqual([reply.level, reply.code, reply.description], ["status", "NetConnection.Call.Success", undefined]);
    assert.match(reply.timestamp, /^\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/);
    called.add(method);
    return reply.data;
  };
  await using _encoder = await Peer.publishing(server, "live", AWKWARD);
  await using viewer = await Peer.playing(server, "live", AWKWARD);
  await using filmViewer = await Peer.playing(server, "vod", "sample");
  // The film is short, and is listed only until it ends.
  filmViewer.tell(1, "pause", true, 0);
  await filmViewer.next("NetStream.Pause.Notify");
  await using player = await Peer.connect(server, "ball");
  player.sharedObject("ball", [{ kind: "use" }]);
  await player.next("sharedObject");

  const live = { appInst: '"live"' };
  assert.equal(await data("ping"), undefined);
  assert.deepEqual(await data("getAdaptors"), { _0: "_defaultRoot_" });
  assert.deepEqual(await data("getVHosts"), { _0: "_defaultVHost_" });
  assert.deepEqual(await data("getAdmins"), { _0: "admin" });
  assert.deepEqual(Object.values(await data("getApps")), [
    "HelloWorld",
    "ball",
    "chat",
    "live",
    "meeting",
    "messages",
    "vod",
    "7",
  ]);
  assert.deepEqual(Object.values(await data("getActiveInstances")).sort(), [
    "ball/_definst_",
    "live/_definst_",
    "vod/_definst_",
  ]);
  assert.equal((await data("getServerStats")).io.connected, "4");
  await until(async () => Number((await data("getIOStats")).bytes_out) > 10_000);
  assert.equal((await data("getVHostStats", { vhost: "_defaultVHost_" })).accepted, "4");
  assert.equal((await data("getAppStats", { app: "live" })).cores._0.pid, String(server.process.child.pid));
  assert.equal((await data("getInstanceStats", { appInst: "live/_definst_" })).connected, "2");
  assert.deepEqual(await data("getLiveStreams", live), { _0: AWKWARD });
  const users = await data("getUsers", live);
  const { publisher, subscribers } = await data("getLiveStreamStats", { ...live, stream: AWKWARD });
  assert.deepEqual([publisher.name, publisher.type, publisher.client], [AWKWARD, "publishing", users._0]);
  assert.equal(subscribers._0.client, users._1);
  assert.equal((await data("getUserStats", { ...live, userid: users._0 })).stream_ids._0, publisher.stream_id);
  const ids = await data("getNetStreams", live);
  assert.equal((await data("getNetStreamStats", { ...live, streamids: ids._1 }))._0.type, "playing live");
  assert.deepEqual(await data("getRecordedStreams", { appInst: "vod" }), { _0: "sample" });
  assert.ok((await data("getRecordedStreamStats", { appInst: "vod", stream: "sample" })).subscribers._0.client);
  assert.ok(Object.values((await data("getSharedObjects", { appInst: "ball" })).volatile).includes("ball"));
  assert.equal((await data("getSharedObjectStats", { appInst: "ball", sharedObject: "ball" })).connected, "2");
  await data("reloadApp", { appInst: "ball" });
  await player.closed;
  await data("unloadApp", live);
  await viewer.closed;
  assert.deepEqual(
    [...called].sort(),
    /<Allow>\s+(ping.*?)\s+</s.exec(server.text("conf/Users.xml"))![1].split(/,\s+/).sort(),
  );

  assert.equal((await fms("ping", { apswd: "wrong" })).code, "NetConnection.Connect.Rejected");
  assert.equal((await fms("getUsers")).code, "NetConnection.Call.BadValue");
  assert.equal((await fms("constructor")).code, "NetConnection.Call.Failed");
  const failure = await fms("getLiveStreamStats", { ...live, stream: "</description>\uffff" });
  assert.deepEqual([failure.level, failure.description], ["error", 'There is no live stream "</description>\ufffd".']);
  assert.ok(!server.log.includes(ADMIN_PASSWORD));
});

Deno.test("an FMS Users.xml keeps its own users and its own list of methods", async () => {
  await using server = await TestServer.start({
    env: { AFTERGLOW_ADMIN_PASSWORD: "" },
    conf: {
      "fms.ini":
        "SERVER.ADMIN_USERNAME = ops\nSERVER.ADMIN_PASSWORD = from-the-ini\nUSERS.HTTPCOMMAND_ALLOW = ping,getApps\n" +
        "ADAPTOR.HOSTPORT = :1935\nLIVE_DIR = applications/live\nVOD_DIR = applications/vod/media",
      "Users.xml": `<Root><UserList><User name="\${SERVER.ADMIN_USERNAME}">
        <Password encrypt="false">\${SERVER.ADMIN_PASSWORD}</Password><Allow></Allow><Deny></Deny><Order>Allow,Deny</Order>
        </User></UserList><AdminServer><HTTPCommands><Enable>true</Enable><Allow>\${USERS.HTTPCOMMAND_ALLOW}</Allow>
        <Deny>All</Deny><Order>Deny,Allow</Order></HTTPCommands></AdminServer></Root>`,
    },
  });
  assert.doesNotMatch(server.process.stdout, /password/);
  const ops = { auser: "ops", apswd: "from-the-ini", appInst: "live" };
  assert.equal((await fmsClient(server)("getApps", ops)).level, "status");
  assert.match((await fmsClient(server)("unloadApp", ops)).description, /unloadApp is not allowed/);
});

Deno.test("the metrics parse, keep names as text, and do not grow with what strangers name", async () => {
  await using server = await TestServer.start();
  const scrape = async () => {
    const families = parseMetrics((await new Admin(server).fetch("metrics")).text) as any[];
    for (const { name, type, help } of families) {
      assert.match(name, /^afterglow_[a-z_]+$/);
      assert.equal(type, name.endsWith("_total") ? "COUNTER" : "GAUGE");
      assert.ok(help);
    }
    return families.flatMap(({ name, metrics }) =>
      metrics.map(({ labels, value }: any) => ({ name, value: Number(value), ...labels }))
    );
  };
  const name = `${AWKWARD}"} 1 #`;
  await using encoder = await Peer.publishing(server, "live", name);
  await using viewer = await Peer.playing(server, "live", name);
  await encoder.send(videoHeader(), keyframe(0, 5000));
  await viewer.next("video");
  await using stack = new AsyncDisposableStack();
  for (let at = 0; at < 105; at++) stack.use(await Peer.publishing(server, `live/room${at}`, "cam"));
  await Peer.refusal(server, "made-up");
  const series = await scrape();
  const sum = (name: string, labels = {}) =>
    series.filter((one) =>
      Object.entries({ name: `afterglow_${name}`, ...labels }).every(([key, value]) => one[key] === value)
    )
      .reduce((sum, { value }) => sum + value, 0);
  assert.equal(sum("connections", { application: "live" }), 107);
  assert.equal(sum("live_streams"), 106);
  assert.equal(sum("live_viewers"), 1);
  assert.equal(sum("events_total", { event: "connect", outcome: "refused" }), 1);
  assert.equal(sum("stream_viewers", { stream: name }), 1);
  assert.ok(sum("stream_received_bytes_total", { stream: name }) >= 5000);
  assert.equal(series.filter(({ name }) => name === "afterglow_stream_viewers").length, 100);
  assert.doesNotMatch(JSON.stringify(series), /made-up/);
  const manual = Deno.readTextFileSync(new URL("../docs/admin.md", import.meta.url));
  for (const { name } of series) assert.ok(manual.includes(`\`${name.replace("afterglow_", "")}\``), name);
});
