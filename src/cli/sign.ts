import { NO_GRANTS } from "../config/grants.ts";
import { newKeys, SecretFiles } from "../config/secrets.ts";
import { loadRootSettings } from "../config/settings/root_settings.ts";
import { hostFor } from "../config/settings/virtual_host_settings.ts";
import { addressesInApplication, parseConnectAddress } from "../core/access/address.ts";
import { signatureOf } from "../core/access/signed_play.ts";
import { existingRoot, parseFlags, UsageError } from "./usage.ts";

const UNIT_SECONDS: Readonly<Record<string, number>> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400 };

/** Prints a play URL with `expires` and `signature` added. */
export async function sign(args: readonly string[]): Promise<void> {
  const text = { type: "string" } as const;
  const { values, positionals: [url = ""] } = parseFlags(args, { root: text, expires: text }, 1);
  const [, application, name] = /^[a-z]+:\/\/[^/]+\/([^/?]+)\/([^?]+)/i.exec(url) ?? [];
  if (name === undefined) throw new UsageError("sign needs a stream's URL, such as rtmp://example.com/live/livestream");
  const [, count, unit] = /^(\d{1,6})([smhd]?)$/.exec(values.expires ?? "1h") ?? [];
  if (count === undefined) throw new UsageError("--expires must be a time from now, such as 90s, 15m, 2h or 7d");
  const root = await existingRoot(values.root);
  const { conf, adaptors } = await loadRootSettings({ root, grants: NO_GRANTS, edition: "interactive" }, () => {});
  const files = new SecretFiles(conf);
  if (await files.readKeys() === undefined) await files.writeKeys(newKeys());
  const { signingKey } = (await files.readKeys())!;
  const connected = parseConnectAddress(application);
  const [{ key }] = addressesInApplication(
    connected,
    /^(http|ws)/i.test(url) ? name.replace(/\.(m3u8|flv)$/i, "") : name,
  );
  const virtualHost = hostFor(adaptors.flatMap(({ virtualHosts }) => virtualHosts), url).name;
  const expires = String(Math.floor(Date.now() / 1000) + Number(count) * UNIT_SECONDS[unit]);
  const signature = signatureOf(
    signingKey,
    { virtualHost, path: `${connected.application}/${key}`.normalize() },
    expires,
  );
  console.log("%s", `${url}${url.includes("?") ? "&" : "?"}expires=${expires}&signature=${signature}`);
}
