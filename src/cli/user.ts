import { SecretFiles } from "../config/secrets.ts";
import { confFolder } from "../config/settings/root_settings.ts";
import { ConfigError } from "../config/text_file.ts";
import { encoderUser, USER_NAME } from "../core/access/encoder_login.ts";
import { administrator } from "./administrator.ts";
import { readPassword } from "./password.ts";
import { existingRoot, parseFlags, UsageError } from "./usage.ts";

/** Manages the users that encoders log in as. A running server sees a change at the next login. */
export async function user(args: readonly string[]): Promise<void> {
  const { values, positionals: [action, name] } = parseFlags(args, {
    root: { type: "string" },
    admin: { type: "boolean" },
  }, 2);
  if (!["add", "remove", "list"].includes(action) || (action === "list") !== (name === undefined)) {
    throw new UsageError("user takes add NAME, remove NAME or list");
  }
  if (values.admin) return await administrator(await existingRoot(values.root), action, name);
  if (action !== "list" && !USER_NAME.test(name)) {
    throw new UsageError("A user's name has up to 64 letters, digits, dots, hyphens and underscores");
  }
  const files = new SecretFiles(await confFolder(await existingRoot(values.root)));
  // Ask before reading the file, so that a change made to it while someone is typing is not overwritten.
  const password = action === "add" ? await readPassword(`Password for ${name}`) : "";
  const stored = await files.readEncoders();
  const users = stored ?? new Map();
  if (action === "list") return [...users.keys()].sort().forEach((name) => console.log("%s", name));
  const existed = users.delete(name);
  if (action === "add") users.set(name, encoderUser(name, password));
  else if (!existed) throw new ConfigError(`There is no user ${name}: afterglow user list shows them.`);
  await files.writeEncoders(users);
  console.log("%s", `${action === "remove" ? "Removed" : existed ? "Changed the password of" : "Added"} ${name}.`);
  if (stored === undefined) console.log("From now on, encoders must log in to applications that have no script.");
  if (users.size === 0) console.log("%s", `To ask for no login any more, remove ${files.pathOf("encoders")}.`);
}
