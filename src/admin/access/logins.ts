import { createHmac, randomBytes } from "node:crypto";
import { ConfigError } from "../../config/text_file.ts";
import type { Guard } from "../../core/access/guard.ts";
import { isSameSecret } from "../../core/access/key_ring.ts";
import { Slowdown } from "../../core/access/slowdown.ts";
import { getLog } from "../../log/log.ts";
import { AdminError } from "../problem.ts";
import type { Account, Accounts } from "./accounts.ts";
import { matchesHash } from "./passwords.ts";
import { Sessions } from "./sessions.ts";

const MAX_WAITING_HASHES = 32;

/** Someone who has proved who they are. */
export interface Login {
  readonly account: Account;
  /** False once they have logged out, or the account has been removed or its password changed. */
  isCurrent(): Promise<boolean>;
}

const log = getLog("server");

/** Checks passwords, and keeps the console's sessions. */
export class Logins {
  readonly #accounts: Accounts;
  readonly #guard: Guard;
  readonly #slowdown = new Slowdown();
  readonly #digestKey = randomBytes(32);
  /** A fast digest of each name's last correct password, so that a script's many requests cost only one slow hash. */
  readonly #proven = new Map<string, string>();
  /** Simultaneous requests with the same password count as one attempt, so that they do not slow each other down. */
  readonly #attempts = new Map<string, Promise<Account | undefined>>();
  readonly #sessions: Sessions;
  #hashing: Promise<unknown> = Promise.resolve();
  #waitingHashes = 0;

  constructor(accounts: Accounts, guard: Guard) {
    this.#accounts = accounts;
    this.#guard = guard;
    this.#sessions = new Sessions(accounts.files);
  }

  async withPassword(ip: string, name: string, password: string): Promise<Login> {
    const key = this.#digest(ip, name, password);
    if (!this.#attempts.has(key)) {
      this.#attempts.set(key, this.#attempt(ip, name, password).finally(() => this.#attempts.delete(key)));
    }
    const account = await this.#attempts.get(key);
    if (account === undefined) throw new AdminError("unauthorized", "The name or the password is wrong.");
    return { account, isCurrent: () => this.#isUnchanged(account) };
  }

  async withSession(ip: string, token: string): Promise<Login | undefined> {
    const find = () => this.#sessions.accountOf(token, (name) => this.#find(name));
    const account = await find();
    if (account === undefined || !await this.#admits(account, ip)) return undefined;
    return { account, isCurrent: async () => await find() !== undefined };
  }

  /** Resolves to the new session's token. */
  openSession({ account }: Login): Promise<string> {
    return this.#sessions.open(account);
  }

  closeSession(token: string): Promise<void> {
    return this.#sessions.close(token);
  }

  close(): void {
    this.#slowdown.close();
  }

  async #attempt(ip: string, name: string, password: string): Promise<Account | undefined> {
    await this.#accounts.settled();
    let account: Account | undefined;
    const isRight = await this.#slowdown.attempt(ip, async () => {
      account = await this.#find(name);
      // From a barred address, the right password must look exactly like a wrong one.
      if (account !== undefined && !await this.#admits(account, ip)) account = undefined;
      return await this.#matches(account, password);
    });
    // The name is not logged, because people sometimes type their password there.
    if (!isRight) log.warning(`A login to the admin port from ${ip} has failed`);
    return isRight ? account : undefined;
  }

  /** Every failure costs one slow hash, so that timing does not reveal which names exist. */
  async #matches(account: Account | undefined, password: string): Promise<boolean> {
    if (account === undefined) return await this.#hashInTurn(password, undefined);
    const { name, secret, isHashed } = account;
    const digest = this.#digest(secret, password);
    if (isHashed ? this.#proven.get(name) === digest : isSameSecret(password, secret)) return true;
    if (!await this.#hashInTurn(password, isHashed ? secret : undefined)) return false;
    this.#proven.set(name, digest);
    return true;
  }

  /** One at a time, so that guesses from many addresses take one core at most. */
  #hashInTurn(password: string, hash: string | undefined): Promise<boolean> {
    if (this.#waitingHashes >= MAX_WAITING_HASHES) throw new AdminError("limit", "Too many logins at once; try again.");
    this.#waitingHashes++;
    const matching = this.#hashing.then(() => matchesHash(password, hash)).finally(() => this.#waitingHashes--);
    this.#hashing = matching.catch(() => {});
    return matching;
  }

  async #isUnchanged({ name, secret }: Account): Promise<boolean> {
    return (await this.#find(name))?.secret === secret;
  }

  async #find(name: string): Promise<Account | undefined> {
    try {
      return (await this.#accounts.all()).get(name);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      log.warning(`Nobody can log in to the admin port. ${error.message}`);
      throw new AdminError("unavailable", "The passwords cannot be read; the server's log says why.");
    }
  }

  #admits({ addresses }: Account, ip: string): Promise<boolean> {
    return this.#guard.checkAddress(addresses, ip, "connect").then(() => true, () => false);
  }

  #digest(...texts: string[]): string {
    return createHmac("sha256", this.#digestKey).update(JSON.stringify(texts)).digest("base64");
  }
}
