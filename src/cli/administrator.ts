import { listedAdministrators } from "../admin/access/accounts.ts";
import { hashPassword } from "../admin/access/passwords.ts";
import { NO_GRANTS } from "../config/grants.ts";
import { SecretFiles } from "../config/secrets.ts";
import { loadRootSettings } from "../config/settings/root_settings.ts";
import { ConfigError } from "../config/text_file.ts";
import { USER_NAME } from "../core/access/encoder_login.ts";
import { printable } from "../log/log.ts";
import { readPassword } from "./password.ts";
import { UsageError } from "./usage.ts";

/** `afterglow user --admin`. A running server sees a change at once, and ends the logins made with the old password. */
export async function administrator(root: string, action: string, name: string): Promise<void> {
  const settings = await loadRootSettings({ root, grants: NO_GRANTS, edition: "interactive" }, () => {});
  const listed = listedAdministrators(settings, () => {});
  if (action === "add" && !listed.has(name) && !USER_NAME.test(name)) {
    throw new UsageError("A user's name has up to 64 letters, digits, dots, hyphens and underscores");
  }
  // Ask before reading the file, so that a change made to it while someone is typing is not overwritten.
  const hash = action === "add" ? await hashPassword(await readPassword(`Password for ${name}`)) : undefined;
  const files = new SecretFiles(settings.conf);
  const stored = await files.readAdministrators();
  const say = (line: string) => console.log("%s", printable(line));
  const realmOf = (name: string) => listed.get(name)?.virtualHost ?? "the server";
  if (action === "list") {
    const unlisted = [...stored].filter(([, { isListed }]) => !isListed).map(([name]) => name);
    return [...new Set([...listed.keys(), ...unlisted])].sort().forEach((name) => say(`${name}\t${realmOf(name)}`));
  }
  const existed = stored.delete(name);
  if (hash !== undefined) stored.set(name, { hash, isListed: listed.has(name) });
  else if (listed.has(name) && !existed) {
    throw new ConfigError(`${name} is named in a Users.xml: remove the user there.`);
  } else if (!existed) {
    throw new ConfigError(`There is no administrator ${name}: afterglow user list --admin shows them.`);
  }
  await files.writeAdministrators(stored);
  if (hash !== undefined) say(`Set the password of ${name}, an administrator of ${realmOf(name)}.`);
  else {say(
      listed.has(name) ? `Removed the stored password of ${name}, whom a Users.xml still names.` : `Removed ${name}.`,
    );}
}
