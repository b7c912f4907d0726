/** The core of a server for unit tests: real settings, gates and jobs, with no socket and no sandbox. */
import { Quota } from "../../src/base/quota.ts";
import { NO_GRANTS } from "../../src/config/grants.ts";
import { SecretFiles } from "../../src/config/secrets.ts";
import { loadRootSettings } from "../../src/config/settings/root_settings.ts";
import { Guard } from "../../src/core/access/guard.ts";
import { KeyRing } from "../../src/core/access/key_ring.ts";
import { Adaptor } from "../../src/core/apps/adaptor.ts";
import { parseStreamPath, StreamSession } from "../../src/core/clients/stream_session.ts";
import { Events } from "../../src/core/events/events.ts";
import { ClipCache } from "../../src/core/storage/clips.ts";
import { Folder, serverXml, settings } from "./server.ts";

export const PUBLISH_KEY = "the-publish-key-of-the-tests";
export const STRANGER = "192.0.2.1";

/** The application is `app`. `script` stands in for its instances' script, and `xml` goes into its `Application.xml`. */
export async function testCore(
  { xml = "", script = undefined, plugins = {}, connectors = {}, maxConnections = 100, transcoder = undefined } = {},
) {
  const root = new Folder();
  root.write({
    "conf/Server.xml": serverXml("<Security><PublishKey>true</PublishKey></Security>"),
    "applications/app/Application.xml": settings(xml),
  });
  const rootSettings = await loadRootSettings({ root: root.path, grants: NO_GRANTS, edition: "interactive" }, () => {});
  const secrets = new SecretFiles(rootSettings.conf);
  const guard = new Guard(new KeyRing(secrets, PUBLISH_KEY), secrets);
  const events = new Events();
  const [story, logged]: string[][] = [[], []];
  events.listen((event) => {
    if (event.type === "refused") story.push(`${event.action} refused`);
    else if (event.type !== "stream") story.push(event.type);
    else if (event.change !== "changed") story.push(event.change);
  });
  const note = (line: string) => void logged.push(line);
  const start = () => ({ connect() {}, mayUnload: () => true, stop() {}, ...script });
  const adaptor = new Adaptor(rootSettings.adaptors[0], {
    events,
    guard,
    transcoder,
    plugins,
    connectors: new Map(Object.entries(connectors)),
    storage: { clips: new ClipCache(), recordings: new Map() },
    logs: { of: () => ({ debug: note, info: note, warning: note, error: note }) },
    runsScripts: true,
    scripting: { hasScript: () => script !== undefined, open: () => ({ start, close() {} }) },
    connections: new Quota(maxConnections, "The server is full."),
    maxUrlChars: 1000,
    placement: { edgeFor() {}, clusterFor() {} },
  } as never);
  await adaptor.start();
  story.length = 0;
  const [host] = adaptor.hosts;
  return {
    root,
    events,
    story,
    logged,
    host,
    application: host.loaded("app")!,
    /** Connects as a protocol would that has nothing but a URL and a way to hang up. */
    async connect(url: string, ip = "127.0.0.1") {
      const [path, query = ""] = url.split("?");
      const peer = { traffic: { bytesIn: 10, bytesOut: 20 }, close: () => session.close() };
      const session = await StreamSession.connect(adaptor, parseStreamPath(path, query), {
        ip,
        localIp: "127.0.0.1",
        protocol: "test",
      }, peer);
      return session;
    },
    async [Symbol.asyncDispose]() {
      using _root = root;
      guard.close();
      await adaptor.close();
    },
  };
}
