import { randomBytes } from "node:crypto";
import { dirname, join } from "node:path";
import { ConfigError, readTextFile, systemReason } from "./text_file.ts";

const FORMAT_VERSION = 1;
const MIN_KEY_CHARS = 16;

export interface Keys {
  readonly publishKey: string;
  /** Signs play URLs. */
  readonly signingKey: string;
}

/**
 * An encoder's credentials. Adobe's login forces this weak form: the hash is one round of MD5, and is enough to log in.
 */
export interface EncoderUser {
  readonly salt: string;
  readonly hash: string;
}

/** An administrator's password, as a slow hash. */
export interface StoredPassword {
  readonly hash: string;
  /** The user is listed in a `Users.xml`, so the password stops working when the user is removed from there. */
  readonly isListed: boolean;
}

/** A login to the console. Its token is only in the browser's cookie, and cannot be worked out from this. */
export interface StoredSession {
  /** The SHA-256 of the token. */
  readonly id: string;
  readonly name: string;
  /** An HMAC of the administrator's password or its hash, keyed by the token. It stops matching when that changes. */
  readonly seal: string;
  /** In milliseconds since 1970. */
  readonly untilMs: number;
}

/** `conf/secrets`, which only its owner can read and git ignores. Its files are JSON with a `formatVersion`. */
export class SecretFiles {
  readonly #folder: string;

  constructor(conf: string) {
    this.#folder = join(conf, "secrets");
  }

  pathOf(name: "keys" | "encoders" | "administrators" | "sessions"): string {
    return join(this.#folder, `${name}.json`);
  }

  async readKeys(): Promise<Keys | undefined> {
    const path = this.pathOf("keys");
    const fields = await readJson(path);
    if (fields === undefined) return undefined;
    return {
      publishKey: checkKey(fields.publishKey, `${path}: publishKey`),
      signingKey: checkKey(fields.signingKey, `${path}: signingKey`),
    };
  }

  /** Resolves to false, and writes nothing, if another process has just stored its own keys. */
  writeKeys(keys: Keys): Promise<boolean> {
    return writeJson(this.pathOf("keys"), { ...keys }, false);
  }

  /** Resolves to `undefined` if no user was ever added. */
  readEncoders(): Promise<Map<string, EncoderUser> | undefined> {
    return readUsers(
      this.pathOf("encoders"),
      ({ salt, hash }) => typeof salt === "string" && typeof hash === "string" ? { salt, hash } : undefined,
    );
  }

  writeEncoders(users: ReadonlyMap<string, EncoderUser>): Promise<void> {
    return writeUsers(this.pathOf("encoders"), users);
  }

  async readAdministrators(): Promise<Map<string, StoredPassword>> {
    return await readUsers(
      this.pathOf("administrators"),
      ({ hash, isListed }) =>
        typeof hash === "string" && typeof isListed === "boolean" ? { hash, isListed } : undefined,
    ) ?? new Map();
  }

  writeAdministrators(users: ReadonlyMap<string, StoredPassword>): Promise<void> {
    return writeUsers(this.pathOf("administrators"), users);
  }

  /** Oldest first. */
  async readSessions(): Promise<StoredSession[]> {
    const path = this.pathOf("sessions");
    const { sessions } = await readJson(path) ?? { sessions: [] };
    const isWhole = (entry: Partial<StoredSession> | null) =>
      [entry?.id, entry?.name, entry?.seal].every((text) => typeof text === "string") &&
      Number.isFinite(entry?.untilMs);
    if (Array.isArray(sessions) && sessions.every(isWhole)) return sessions;
    throw new ConfigError(`${path} is damaged.`);
  }

  async writeSessions(sessions: readonly StoredSession[]): Promise<void> {
    await writeJson(this.pathOf("sessions"), { sessions }, true);
  }
}

export function newKeys(): Keys {
  return { publishKey: randomBytes(16).toString("hex"), signingKey: randomBytes(32).toString("hex") };
}

/**
 * A correct key is never slowed down, so it must be too long to guess. Other characters than these are refused because
 * encoders differ in how they escape them.
 */
export function checkKey(key: unknown, what: string): string {
  if (typeof key === "string" && key.length >= MIN_KEY_CHARS && /^[\w.~-]+$/.test(key)) return key;
  throw new ConfigError(`${what} must have at least ${MIN_KEY_CHARS} letters, digits, dots, hyphens or underscores.`);
}

async function readUsers<User>(
  path: string,
  parse: (fields: Record<string, unknown>) => User | undefined,
): Promise<Map<string, User> | undefined> {
  const fields = await readJson(path);
  if (fields === undefined) return undefined;
  const entries: (Record<string, unknown> | null)[] = Array.isArray(fields.users) ? fields.users : [null];
  return new Map(entries.map((entry) => {
    const user = entry && parse(entry);
    if (user && typeof entry.name === "string") return [entry.name, user];
    throw new ConfigError(`${path} is damaged: restore it, or remove it and add the users again.`);
  }));
}

async function writeUsers(path: string, users: ReadonlyMap<string, object>): Promise<void> {
  await writeJson(path, { users: [...users].map(([name, user]) => ({ name, ...user })) }, true);
}

async function readJson(path: string): Promise<Record<string, unknown> | undefined> {
  const text = await readTextFile(path);
  if (text === undefined) return undefined;
  let fields: Record<string, unknown> | null;
  try {
    fields = JSON.parse(text);
  } catch {
    // The parser's own message is not used, because it would quote the secrets.
    throw new ConfigError(`${path} is not valid JSON: restore it, or remove it to start afresh.`);
  }
  if (fields?.formatVersion === FORMAT_VERSION) return fields;
  throw new ConfigError(`${path} does not have formatVersion ${FORMAT_VERSION}: use the release that wrote it.`);
}

/** Writes the file atomically. Resolves to false if it already exists and `replaces` is false. */
async function writeJson(path: string, fields: Record<string, unknown>, replaces: boolean): Promise<boolean> {
  const folder = dirname(path);
  const temporaryPath = join(folder, `.${crypto.randomUUID()}.part`);
  const isTaken = (error: unknown) => error instanceof Deno.errors.AlreadyExists ? false : Promise.reject(error);
  try {
    await Deno.mkdir(dirname(folder), { recursive: true });
    await Deno.mkdir(folder, { mode: 0o700 }).catch(isTaken);
    await Deno.writeTextFile(join(folder, ".gitignore"), "*\n", { createNew: true }).catch(isTaken);
    {
      using file = await Deno.open(temporaryPath, { write: true, createNew: true, mode: 0o600 });
      const bytes = new TextEncoder().encode(
        `${JSON.stringify({ formatVersion: FORMAT_VERSION, ...fields }, null, 2)}\n`,
      );
      for (let written = 0; written < bytes.length;) written += await file.write(bytes.subarray(written));
      await file.syncData();
    }
    if (!replaces && await Deno.lstat(path).then(() => true, () => false)) return false;
    await Deno.rename(temporaryPath, path);
    return true;
  } catch (error) {
    throw new ConfigError(`Cannot write ${path} (${systemReason(error)}): let this user write to its folder.`);
  } finally {
    await Deno.remove(temporaryPath).catch(() => {});
  }
}
