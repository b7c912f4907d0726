/** Roots as FMS's operators have them: virtual hosts, inheritance, limits, editions, and `afterglow check`. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { assertRelays, assertSameFrames, clip, download } from "./support/clients.ts";
import { childrenOf } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { afterglow, type Files, Folder, handler, serverXml, settings, TestServer, VHOST } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const virtualHost = (xml: string) => `<VirtualHost>${xml}</VirtualHost>`;
const streams = (xml: string) => settings(`<StreamManager>${xml}</StreamManager>`);

async function check(files: Files) {
  using root = new Folder();
  await afterglow(["init", root.path]).succeeds();
  root.write(files);
  const process = afterglow(["check", "--root", root.path]);
  const status = await process.exited;
  assert.ok(!root.has("logs") && !root.has("conf/secrets"));
  return { status, output: process.stdout.replaceAll(`${root.path}/`, "") };
}

Deno.test("a copy of a Windows installation serves, however its files were saved", async () => {
  const source = await clip();
  const old = "C:\\Program Files\\Adobe\\Flash Media Server 3";
  const utf16 = (text: string) => Buffer.from(`\ufeff${text}`.replaceAll("\n", "\r\n"), "utf16le");
  using root = new Folder();
  root.write({
    "Conf/AMS.ini": utf16(
      `VHOST.APPSDIR = ${old}\\applications \nVOD_DIR = ${old}\\applications\\vod\\médias\nUID =\nADAPTOR.HOSTPORT = :0`,
    ),
    "Conf/server.XML": "<Root><Server><Process><UID>${UID}</UID></Process></Server><ServerDomain/></Root>",
    "Conf/_defaultroot_/adaptor.xml": utf16(
      "<Adaptor><HostPortList><HostPort>${ADAPTOR.HOSTPORT}</HostPort></HostPortList><Allow/><Deny/></Adaptor>",
    ),
    "Conf/_defaultroot_/_defaultvhost_/vhost.xml": virtualHost("<appsdir>${VHOST.APPSDIR}</appsdir><Allow>all</Allow>"),
    "applications/vod/application.xml": streams("<VirtualDirectory><Streams>/;${VOD_DIR}</Streams></VirtualDirectory>"),
    "applications/vod/médias/a.flv": source,
  });
  await using server = afterglow([
    "--root",
    root.path,
    "--host=127.0.0.1",
    "--http-port=0",
    "--admin-port=0",
    "--srt-port=0",
  ]);
  const [origin] = (await server.printed(/is listening/)).match(/rtmp:\S+/)!;
  await assertSameFrames(await download("rtmpdump", `${origin}/vod/a`), source);
  assert.ok(!root.has("conf"));
});

Deno.test("a host name or an alias picks the virtual host, whose applications, streams and logs are its own", async () => {
  const film = await clip();
  await using server = await TestServer.start({
    conf: {
      "_defaultRoot_/media.example.com/Vhost.xml": virtualHost(
        '<AppsDir>second</AppsDir><AliasList><Alias name="a">Films.Example</Alias></AliasList>',
      ),
      "../second/live/": "",
      "../second/own/streams/_definst_/a.flv": film,
    },
  });
  for (const host of ["media.example.com:1935", "FILMS.example."]) {
    await assertSameFrames(await download("rtmpdump", server.url("own/a"), `--tcUrl rtmp://${host}/own`), film);
  }
  assert.match((await Peer.refusal(server, "own")).description, /_defaultVHost_\) : Application \(own\) is not/);
  await using other = await Peer.connect(server, "live", { tcUrl: "rtmp://films.example/live" });
  await other.play("show");
  await other.next("NetStream.Play.Start");
  await assertRelays(server, server.url("live/show"), server.url("live/show"));
  assert.deepEqual(other.media, []);
  await server.stop();
  assert.match(server.text("logs/media.example.com/own/_definst_/application.00.log"), /plays "a"/);
});

Deno.test('an application overrides its virtual host, except where that says override="no"', async () => {
  await using server = await TestServer.start({
    conf: {
      [`${VHOST}/Application.xml`]: streams(
        '<AllowPublish>false</AllowPublish><AllowRecord override="no">false</AllowRecord>',
      ),
    },
    files: {
      "bare/": "",
      "own/Application.xml": streams("<AllowPublish>true</AllowPublish><AllowRecord>true</AllowRecord>"),
    },
  });
  await using bare = await Peer.connect(server, "bare");
  await bare.publish("a");
  await bare.events.take(({ info }) => /does not accept publishing/.test(info?.description));
  await using own = await Peer.publishing(server, "own", "a", "record");
  await own.next("NetStream.Record.NoAccess");
});

Deno.test("a broken Application.xml shuts its own application until it is mended", async () => {
  await using server = await TestServer.start({ files: { "app/Application.xml": "<Application>\n<Security>" } });
  await server.logged(/refuses all clients.*Application\.xml, line 2: /);
  await Peer.refusal(server, "app");
  await using _other = await Peer.connect(server, "live");
  server.write({ "app/Application.xml": settings("") });
  await using _mended = await Peer.connect(server, "app");
  server.write({ "app/Application.xml": settings("<Security><Alow>10.0.0.1</Alow></Security>") });
  await Peer.refusal(server, "app");
});

Deno.test("a virtual host's limits hold, and a place that is left is free again", async () => {
  await using server = await TestServer.start({
    files: { "app/": "", "rooms/main.ts": handler("") },
    conf: {
      [`${VHOST}/Vhost.xml`]: virtualHost(`<ResourceLimits><MaxConnections>3</MaxConnections><MaxStreams>1</MaxStreams>
        <MaxAppInstances>2</MaxAppInstances><MaxSharedObjects>1</MaxSharedObjects></ResourceLimits>`),
    },
  });
  await using first = await Peer.publishing(server, "app", "a");
  await first.publish("b");
  await first.events.take(({ info }) => /limit of 1 live streams/.test(info?.description));
  for (const [name, kind] of [["a", "use-success"], ["b", "status"]]) {
    first.sharedObject(name, [{ kind: "use" }]);
    assert.equal((await first.next("sharedObject")).info.events[0].kind, kind);
  }
  await using _second = await Peer.connect(server, "rooms/one");
  assert.match((await Peer.refusal(server, "rooms/two")).description, /limit of 2 instances/);
  const third = await Peer.connect(server, "app");
  assert.match((await Peer.refusal(server, "app")).description, /limit of 3 connections/);
  await third.close();
  await until(async () => {
    await using peer = await Peer.open(server.port);
    return (await peer.offer("app")).values[0] === "_result";
  });
});

Deno.test("the development edition admits ten, and the streaming edition runs and stores nothing", async () => {
  await using server = await TestServer.start({ flags: ["--edition", "development"], files: { "app/": "" } });
  const peers = await Promise.all(Array.from({ length: 10 }, () => Peer.connect(server, "live")));
  assert.match((await Peer.refusal(server, "vod")).description, /development edition admits 10/);
  await Promise.all(peers.map((peer) => peer.close()));

  server.setup.flags = ["--edition=streaming"];
  await server.restart();
  await Peer.refusal(server, "HelloWorld");
  await using peer = await Peer.publishing(server, "app", "a", "record");
  await peer.next("NetStream.Record.NoAccess");
  await assertRelays(server, server.url("live/a"), server.url("live/a"));
  assert.deepEqual(await childrenOf(server.process.child.pid), []);
});

Deno.test("check passes the root that ships with no remark, and lists what it ignores", async () => {
  assert.match((await check({})).output, /^\S+ is valid, with 7 applications\.\n$/);
  const { status, output } = await check({
    "conf/Server.xml": serverXml("<Process><UID>4242</UID></Process><Httpd enable='true'/><Mask/>"),
    "conf/fms.ini": Buffer.from("ADAPTOR.HOSTPORT = :1935\nNAME = caf\xe9", "latin1"),
    "applications/app/Application.xml": streams("<EnhancedSeek>true</EnhancedSeek><AllowRecord>no</AllowRecord>"),
  });
  assert.equal(status, 0);
  assert.match(output, /^warning {2}conf\/fms\.ini is read as Windows-1252/m);
  assert.match(output, /^ignored {2}conf\/Server\.xml: Server\/Httpd$/m);
  assert.match(output, /^ignored {2}applications\/app\/Application\.xml: StreamManager\/EnhancedSeek$/m);
  assert.match(output, /^warning {2}conf\/Server\.xml, line 1: <UID> is not taken on/m);
});

Deno.test("check fails on what would restrict access and cannot be enforced, with file, line and cause", async () => {
  const cases: [Files, RegExp][] = [
    [
      { "applications/a/Application.xml": settings('\n<SWFVerification enabled="true"/>') },
      /a\/Application\.xml, line 2: <SWFVerification> asks for SWF verification/,
    ],
    [{ "modules/access/libconnect.dll": "" }, /libconnect\.dll is a native plug-in/],
    [{ "conf/Server.xml": "<Root><Server/><Security/></Root>" }, /<Security> should be inside the one <Server>/],
    [{ [`conf/${VHOST}/Vhost.xml`]: virtualHost("<Allow>10.0.0.300</Allow>") }, /has "10\.0\.0\.300"/],
    [
      { "conf/fms.ini": "ADAPTOR.HOSTPORT = :1935\nVOD_DIR = D:\\films" },
      /names the Windows folder D:\\films; change VOD_DIR in conf\/fms\.ini/,
    ],
  ];
  for (const [files, message] of cases) {
    const { status, output } = await check(files);
    assert.equal(status, 1);
    assert.match(output, message);
  }
});
