import { createHash, createHmac, randomBytes } from "node:crypto";
import type { SecretFiles, StoredSession } from "../../config/secrets.ts";
import { isSameSecret } from "../../core/access/key_ring.ts";
import { getLog, messageOf } from "../../log/log.ts";
import type { Account } from "./accounts.ts";

export const SESSION_SECONDS = 12 * 3600;
const MAX_SESSIONS_EACH = 100;

const log = getLog("server");

/**
 * The console's sessions, which outlast a restart. The file is read at each use, so that servers that share a root agree on
 * who has logged out.
 */
export class Sessions {
  readonly #files: SecretFiles;
  /** Takes the file's place once that could not be written. */
  #unstored: readonly StoredSession[] | undefined;
  #writing: Promise<void> = Promise.resolve();
  #hasWarnedOfDamage = false;

  constructor(files: SecretFiles) {
    this.#files = files;
  }

  /** Resolves to the new session's token. */
  async open({ name, secret }: Account): Promise<string> {
    const token = randomBytes(32).toString("base64url");
    const session = {
      id: idOf(token),
      name,
      seal: sealOf(token, secret),
      untilMs: Date.now() + 1000 * SESSION_SECONDS,
    };
    await this.#change((sessions) => {
      const oldest = sessions.filter((other) => other.name === name).at(-MAX_SESSIONS_EACH);
      return [...sessions.filter((other) => other !== oldest), session];
    });
    return token;
  }

  /** Resolves to the session's account, unless the session has ended or the account's password has changed since. */
  async accountOf(token: string, find: (name: string) => Promise<Account | undefined>): Promise<Account | undefined> {
    const session = await this.#find(token);
    if (session === undefined) return undefined;
    const account = await find(session.name);
    if (account !== undefined && isSameSecret(sealOf(token, account.secret), session.seal)) return account;
    // Removed, so that it does not come back if the old password does.
    await this.close(token);
  }

  async close(token: string): Promise<void> {
    const session = await this.#find(token);
    if (session !== undefined) await this.#change((sessions) => sessions.filter(({ id }) => id !== session.id));
  }

  async #find(token: string): Promise<StoredSession | undefined> {
    const wanted = idOf(token);
    return (await this.#read()).find(({ id }) => id === wanted);
  }

  async #read(): Promise<StoredSession[]> {
    const sessions = this.#unstored ?? await this.#files.readSessions().catch((error) => {
      if (!this.#hasWarnedOfDamage) log.warning(`Everyone must log in to the console again. ${messageOf(error)}`);
      this.#hasWarnedOfDamage = true;
      return [];
    });
    return sessions.filter(({ untilMs }) => Date.now() < untilMs);
  }

  /** Changes take turns, so that none is lost. */
  #change(change: (sessions: StoredSession[]) => StoredSession[]): Promise<void> {
    return this.#writing = this.#writing.then(async () => {
      const sessions = change(await this.#read());
      try {
        await this.#files.writeSessions(sessions);
        this.#unstored = undefined;
      } catch (error) {
        if (this.#unstored === undefined) {
          log.warning(`Logins and logouts of the console last only until the server stops. ${messageOf(error)}`);
        }
        this.#unstored = sessions;
        // The old file would bring a session back after its logout. Removing a file works even on a full disk.
        await Deno.remove(this.#files.pathOf("sessions")).catch(() => {});
      }
    });
  }
}

function idOf(token: string): string {
  return createHash("sha256").update(token).digest("base64url");
}

function sealOf(token: string, secret: string): string {
  return createHmac("sha256", token).update(secret).digest("base64url");
}
