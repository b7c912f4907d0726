/** Pulls on demand, and pulls of HLS and HTTP-FLV. */

import assert from "node:assert/strict";
import { freePort } from "../scripts/tools.ts";
import { Admin, basic, LIVE } from "./support/admin.ts";
import { assertSameFrames, clip, download, players, publishers } from "./support/clients.ts";
import { getOk, httpUrl } from "./support/http.ts";
import { decodedHashes, probePackets } from "./support/media_readers.ts";
import { start } from "./support/processes.ts";
import { count, edgeOf, WITH_SECRET } from "./support/scaling.ts";
import { Folder, handler, TestServer } from "./support/server.ts";
import { assertSameButForTheEnd, srtReceivers, srtUrl } from "./support/srt.ts";
import { until } from "./support/waiting.ts";

/** Serves a folder on loopback, with byte ranges. `routes` answer in place of a file. */
function webServer(routes = {}) {
  const folder = new Folder();
  const requests = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url, headers }) => {
    const path = new URL(url).pathname.slice(1);
    requests.push({ path, authorization: headers.get("authorization") });
    if (path in routes) return routes[path]();
    if (!folder.has(path)) return new Response("", { status: 404 });
    const [, first, last] = /(\d+)-(\d+)/.exec(headers.get("range") ?? "") ?? [];
    const bytes = folder.read(path);
    return first ? new Response(bytes.subarray(+first, +last + 1), { status: 206 }) : new Response(bytes);
  });
  const host = `127.0.0.1:${server.addr.port}`;
  return {
    folder,
    requests,
    host,
    url: (path: string) => `http://${host}/${path}`,
    /** Cuts the clip into segments with ffmpeg's HLS muxer, as `NAME/index.m3u8`. */
    async segment(name: string, options = "", playlist = "index.m3u8") {
      folder.write({ [`${name}/source.flv`]: await clip() });
      const [input, output] = ["source.flv", playlist].map((file) => folder.at(`${name}/${file}`));
      await start("ffmpeg", "-v error -i", [input], "-map 0 -c copy -f hls -hls_time 1", options, [output]).succeeds();
      return new TextDecoder().decode(folder.read(`${name}/index.m3u8`));
    },
    async [Symbol.asyncDispose]() {
      await server.shutdown();
      folder[Symbol.dispose]();
    },
  };
}

/** A server whose application `relay` pulls each of these URLs on demand. */
function pulling(urls: Record<string, string>, allowed = "127.0.0.1", setup = {}) {
  const lines = Object.entries(urls).map(([name, url]) =>
    `app.stream("${name}").pullFrom("${url}", { onDemand: true });`
  );
  return TestServer.start({
    ...setup,
    files: { "relay/main.ts": handler(lines.join("\n")) },
    flags: [`--allow-net=${allowed}`],
  });
}

/** How much later the sound starts than the picture. */
async function soundLagMs(file: Uint8Array) {
  const [[video], [audio]] = await Promise.all(["v:0", "a:0"].map((stream) => probePackets(file, stream)));
  return audio.presentationMs - video.presentationMs;
}

Deno.test("every frame of ffmpeg's HLS is pulled, in real time and with the sound in step", async () => {
  const separateAudio = "-master_pl_name index.m3u8 -var_stream_map";
  let reloads = 0;
  const routes = { "moved": () => Response.redirect(web.url("ts/index.m3u8")) };
  await using web = webServer(routes);
  const source = await clip();
  const [ts] = await Promise.all([
    web.segment("ts"),
    web.segment("mp4", "-hls_segment_type fmp4"),
    web.segment("ranges", "-hls_segment_type fmp4 -hls_flags single_file"),
    ...[["split-ts", "mpegts"], ["split-mp4", "fmp4"]].map(async ([name, type]) => {
      web.folder.write({ [`${name}/source.flv`]: source });
      await start(
        "ffmpeg",
        "-v error -i",
        [web.folder.at(`${name}/source.flv`)],
        `-map 0 -c copy -b:v 500k -b:a 64k -f hls -hls_time 1 -hls_segment_type ${type} ${separateAudio}`,
        ["a:0,agroup:sound v:0,agroup:sound", web.folder.at(`${name}/%v.m3u8`)],
      ).succeeds();
    }),
  ]);
  const entries = ts.match(/#EXTINF.*\n.*\n/g);
  const head = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n";
  web.folder.write({
    "ts/twice.m3u8": `${head}${entries.join("")}#EXT-X-DISCONTINUITY\n${entries.join("")}#EXT-X-ENDLIST`,
  });
  // Each request gets a window that has moved on by one segment.
  routes["ts/live.m3u8"] = () => {
    const at = Math.min(reloads++, entries.length - 1);
    const end = at === entries.length - 1 ? "#EXT-X-ENDLIST" : "";
    return new Response(`${head}#EXT-X-MEDIA-SEQUENCE:${at}\n${entries[at]}${end}`);
  };
  const urls = {
    ...Object.fromEntries(
      ["mp4", "ranges", "split-ts", "split-mp4"].map((name) => [name, web.url(`${name}/index.m3u8`)]),
    ),
    ts: web.url("moved"),
    live: web.url("ts/live.m3u8"),
    twice: web.url("ts/twice.m3u8"),
  };
  await using server = await pulling(urls);
  const startMs = performance.now();
  const files = await Promise.all(
    Object.keys(urls).map(async (name) => {
      const file = await download("ffmpeg", server.url(`relay/${name}`));
      assert.ok(performance.now() - startMs > 2900, `${name} is paced`);
      return [name, file];
    }),
  );
  const [video, audio, lagMs] = await Promise.all([
    decodedHashes(source, "v:0"),
    decodedHashes(source, "a:0"),
    soundLagMs(source),
  ]);
  await Promise.all(files.map(async ([name, file]) => {
    assert.deepEqual(await decodedHashes(file, "v:0"), name === "twice" ? [...video, ...video] : video, name);
    if (name === "twice") return assert.equal((await probePackets(file, "a:0")).length, 2 * audio.length);
    assert.deepEqual(await decodedHashes(file, "a:0"), audio, name);
    const gotMs = await soundLagMs(file);
    assert.ok(Math.abs(gotMs - lagMs) < 25, `The sound of ${name} lags by ${gotMs} ms, and the source's by ${lagMs}`);
  }));
});

Deno.test("the admin API pulls HTTP-FLV from ffmpeg, on demand", async () => {
  using folder = new Folder();
  const [source, url] = [await clip(), `http://127.0.0.1:${freePort()}/show`];
  folder.write({ "source.flv": source });
  await using _ffmpeg = start(
    "ffmpeg",
    "-v error -nostdin -readrate 4 -i",
    [folder.at("source.flv")],
    "-c copy -f flv -listen 1",
    [url],
  );
  await using server = await TestServer.start();
  const admin = new Admin(server);
  const relays = `${LIVE}/streams/show/relays`;
  assert.match(await admin.refusal("POST", relays, { direction: "push", url }), /can only be pulled from/);
  assert.match(await admin.refusal("POST", relays, { direction: "push", url, onDemand: true }), /Only a pull/);
  assert.equal((await admin.call("POST", relays, { direction: "pull", url, onDemand: true })).state, "waiting");
  await assertSameFrames(await download("ffmpeg", server.url("live/show")), source);
});

Deno.test("HLS and HTTP-FLV are pulled from another Afterglow, until the last viewer has gone", async () => {
  const source = await clip();
  await using far = await TestServer.start();
  await using server = await pulling({ flv: httpUrl(far, "live/show.flv"), hls: httpUrl(far, "live/show.m3u8") });
  await using flv = players.ffmpeg(httpUrl(server, "relay/flv.flv"));
  await using hls = players.ffmpeg(server.url("relay/hls"));
  await until(() => count(far, / plays /) === 2);
  await using _publisher = publishers.ffmpeg(far.url("live/show"), source);
  await Promise.all([flv, hls].map(async (player) => assertSameFrames(await player.result(), source)));
  for (const name of ["flv", "hls"]) {
    const path = `applications/relay/instances/_definst_/streams/${name}`;
    await new Admin(server).until(path, ({ relays }) => relays[0].state === "waiting");
  }
});

Deno.test("viewers of an origin and of its edge wait for a source that is slow to start", async () => {
  const source = await clip();
  const slow = () => new Promise((resolve) => setTimeout(() => resolve(new Response(source)), 5500));
  await using web = webServer({ slow });
  await using origin = await pulling({ a: web.url("slow"), b: web.url("slow"), c: web.url("slow") }, web.host, {
    env: WITH_SECRET,
  });
  await using edge = await edgeOf([origin]);
  await using srt = srtReceivers.ffmpeg(srtUrl(origin.srtPort, "read:relay/c", "&connect_timeout=30000"));
  const [file] = await Promise.all([
    download("ffmpeg", httpUrl(edge, "relay/a.flv")),
    getOk(httpUrl(origin, "relay/b.m3u8")),
    srt.process.exited,
  ]);
  await Promise.all([assertSameFrames(file, source), assertSameButForTheEnd(srt.saved, source, 5, ["v:0"])]);
});

Deno.test("a pull keeps to its grants and its limits, and keeps its secrets", async () => {
  await using forbidden = webServer();
  await using other = webServer();
  const listing = (line: string) => () => new Response(`#EXTM3U\n#EXTINF:1,\n${line}\n#EXT-X-ENDLIST`);
  const cases = {
    redirect: [() => Response.redirect(forbidden.url("hidden")), `Requires net access to ${forbidden.host}`],
    segment: [listing(forbidden.url("hidden.ts")), `Requires net access to ${forbidden.host}`],
    elsewhere: [listing(other.url("hidden.ts")), `${other.host} answers with status 404`],
    scheme: [listing("data:,hidden"), "not HTTP or HTTPS"],
    circle: [() => Response.redirect(web.url("circle")), "redirects more than 5 times"],
    encrypted: [listing('#EXT-X-KEY:METHOD=AES-128,URI="hidden"\na.ts'), "is encrypted"],
    page: [() => new Response("<p>hidden</p>"), "neither FLV nor an HLS playlist"],
    huge: [listing("#\n".repeat(2 ** 21)), "has more than 4194304 bytes"],
  };
  await using web = webServer(Object.fromEntries(Object.entries(cases).map(([name, [answer]]) => [name, answer])));
  const closed = `127.0.0.1:${freePort()}`;
  const lines = Object.keys(cases).map((name) =>
    `app.stream("${name}").pullFrom("http://me:hidden%40word@${web.host}/${name}?x=hidden");`
  );
  lines.push(`app.stream("closed").pullFrom("http://${closed}/hidden");`);
  await using server = await TestServer.start({
    files: { "relay/main.ts": handler(lines.join("\n")) },
    flags: [`--allow-net=${web.host},${other.host},${closed}`],
  });
  await using _viewer = players.ffmpeg(server.url("relay/closed"));
  await server.logged(/Pulling "closed" .* refuses the connection/);
  for (const [name, [, words]] of Object.entries(cases)) {
    await server.logged(new RegExp(`Pulling "${name}" .*${words}`));
  }
  assert.deepEqual(forbidden.requests, []);
  const loginsAt = ({ requests }) => [...new Set(requests.map(({ authorization }) => authorization))];
  assert.deepEqual([loginsAt(web), loginsAt(other)], [[basic("me", "hidden@word").authorization], [null]]);
  const shown = await new Admin(server).get("applications/relay/instances/_definst_/streams");
  assert.doesNotMatch(server.log + JSON.stringify(shown), /hidden/);
});

Deno.test("the relay of a virtual host's administrator follows no redirect beyond that host's grants", async () => {
  await using forbidden = webServer();
  await using web = webServer({ moved: () => Response.redirect(forbidden.url("show")) });
  const sandbox = `<Sandbox><AllowNet>${web.host}</AllowNet></Sandbox>`;
  const user = '<User name="tenant"><Password encrypt="false">tenant-password</Password></User>';
  await using server = await TestServer.start({
    conf: {
      "_defaultRoot_/tenant.example/Vhost.xml": `<VirtualHost><AppsDir>tenant</AppsDir>${sandbox}</VirtualHost>`,
      "_defaultRoot_/tenant.example/Users.xml": `<Root><UserList>${user}</UserList></Root>`,
      "../tenant/own/": "",
    },
  });
  const tenant = new Admin(server, "tenant", "tenant-password");
  const stream = "applications/own/instances/_definst_/streams/show";
  await tenant.call("POST", `${stream}/relays`, { direction: "pull", url: web.url("moved") });
  await tenant.until(stream, ({ relays }) => relays[0].error?.includes(`may not reach http://${forbidden.host}`));
  assert.deepEqual(forbidden.requests, []);
});
