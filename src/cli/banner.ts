import { join } from "node:path";
import { SecretFiles } from "../config/secrets.ts";
import { urlOf } from "../config/settings/edge_settings.ts";
import type { Launched, ServerOptions } from "../server.ts";

/** What is printed once the server listens. It shows only the addresses that this root has. */
export async function banner(
  { server, settings, newPublishKey, admin, makeAdminPassword }: Launched,
  options: ServerOptions,
  version: string,
): Promise<string> {
  const { root, port, httpPort, httpsPort, tlsPort, srtPort, rtspPort, webrtcPort } = server;
  const [{ endpoints, virtualHosts: [{ applicationsFolder, usual, edge }] }] = settings.adaptors;
  const name = hostInUrl(settings.publicAddresses[0] ?? options.host ?? endpoints[0].host);
  const origin = `${port === tlsPort ? "rtmps" : "rtmp"}://${name}:${port}`;
  const has = (path: string) => Deno.stat(join(applicationsFolder, path)).then(() => true, () => false);
  const keyPlace = options.publishKey === undefined
    ? new SecretFiles(settings.conf).pathOf("keys")
    : "AFTERGLOW_PUBLISH_KEY";
  const password = admin && await makeAdminPassword();
  const rows = [
    ["Root", root],
    ["Origin", [...new Set(edge?.routes.flatMap(({ origin }) => origin ? [urlOf(origin)] : []))].join(", ")],
    ["Watch", httpPort && `http://${name}:${httpPort}/`],
    ["Watch", httpsPort && `https://${name}:${httpsPort}/`],
    ["Secure", tlsPort && `rtmps://${name}:${tlsPort}`],
    ["Publish", await has("live") && `${origin}/live/livestream   (in OBS: server ${origin}/live, key livestream)`],
    ["WebRTC", webrtcPort && `port ${webrtcPort}, UDP and TCP`],
    [
      "Publish",
      srtPort && `srt://${name}:${srtPort}?streamid=live/livestream   (to play: streamid=read:live/livestream)`,
    ],
    ["Publish", rtspPort && `rtsp://${name}:${rtspPort}/live/livestream   (and play)`],
    [
      "Key",
      edge !== undefined
        ? "the origin's"
        : !usual.security.needsPublishKey
        ? "none; <PublishKey> in conf/Server.xml would keep strangers from publishing"
        : newPublishKey === undefined
        ? `in ${keyPlace}`
        : `from another machine, publish livestream?key=${newPublishKey}   (shown once; kept in ${keyPlace})`,
    ],
    ["Play", await has("live") && `${origin}/live/livestream`],
    ["Play", await has("vod/media/sample.flv") && `${origin}/vod/sample`],
    ["Call", await has("HelloWorld") && `afterglow call ${origin}/HelloWorld serverHelloMsg '"World"'`],
    ["Console", admin && `${admin.protocol}://${hostInUrl(admin.host)}:${admin.port}/`],
    ["Login", password && `admin, with the password ${password}   (shown once)`],
  ] as const;
  return [
    `Afterglow ${version} is listening at ${origin}`,
    ...rows.flatMap(([label, text]) => text ? [`  ${label.padEnd(8)} ${text}`] : []),
  ].join("\n");
}

function hostInUrl(host: string | undefined): string {
  if (host === undefined || host === "0.0.0.0" || host === "::") return "localhost";
  return /^[^[].*:|^:/.test(host) ? `[${host}]` : host;
}
