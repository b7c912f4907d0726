import { randomBytes } from "node:crypto";
import type { AddressRules } from "../../config/address_rules.ts";
import type { SecretFiles } from "../../config/secrets.ts";
import type { RootSettings } from "../../config/settings/root_settings.ts";
import type { Administrator } from "../../config/settings/user_settings.ts";
import { getLog, messageOf, quote } from "../../log/log.ts";
import { keepOutOfLogs } from "../../log/secrets.ts";
import { hashPassword } from "./passwords.ts";

const FIRST_ADMINISTRATOR = "admin";
const NEW_PASSWORD_BYTES = 15;

/** An administrator whom a `Users.xml` names. */
export interface Listed extends Administrator {
  /** As `adaptor/host`. `undefined` for an administrator of the whole server. */
  readonly virtualHost: string | undefined;
}

/** An administrator who can log in. */
export interface Account {
  readonly name: string;
  readonly virtualHost: string | undefined;
  readonly addresses: AddressRules | undefined;
  /** The password, or its slow hash. */
  readonly secret: string;
  readonly isHashed: boolean;
}

const log = getLog("server");

/** The listed administrators, by name. If the server's own `Users.xml` names nobody, `admin` is listed. */
export function listedAdministrators(settings: RootSettings, warn: (message: string) => void): Map<string, Listed> {
  const first = { name: FIRST_ADMINISTRATOR, password: "", isEncoded: false, addresses: undefined };
  const all: Listed[] = [
    ...(settings.administrators.length > 0 ? settings.administrators : [first])
      .map((user) => ({ ...user, virtualHost: undefined })),
    ...settings.adaptors.flatMap((adaptor) =>
      adaptor.virtualHosts.flatMap(({ name, administrators }) =>
        administrators.map((user) => ({ ...user, virtualHost: `${adaptor.name}/${name}` }))
      )
    ),
  ];
  const listed = new Map<string, Listed>();
  for (const user of all) {
    if (!listed.has(user.name)) listed.set(user.name, user);
    else warn(`The administrator ${quote(user.name)} of ${user.virtualHost} is ignored: an earlier one has that name.`);
  }
  return listed;
}

/** Who may log in. The file of passwords is read at each use, so that a change takes effect at once. */
export class Accounts {
  readonly #listed: ReadonlyMap<string, Listed>;
  readonly files: SecretFiles;
  readonly #givenPassword: string | undefined;
  /** A newly generated password for `admin`, kept here until its hash is on disk. */
  #unstoredPassword: string | undefined;
  #storing: Promise<void> | undefined;

  private constructor(settings: RootSettings, files: SecretFiles, givenPassword: string | undefined) {
    this.#listed = listedAdministrators(settings, log.warning);
    this.files = files;
    this.#givenPassword = givenPassword || undefined;
    if (givenPassword) keepOutOfLogs(givenPassword);
  }

  /** `givenPassword` overrides whatever password the files give `admin`. Rejects with a `ConfigError`. */
  static async open(settings: RootSettings, files: SecretFiles, givenPassword: string | undefined): Promise<Accounts> {
    const accounts = new Accounts(settings, files, givenPassword);
    const usable = await accounts.all();
    for (const { name, isEncoded, password } of accounts.#listed.values()) {
      if (usable.has(name) || name === FIRST_ADMINISTRATOR) continue;
      const lack = isEncoded && password !== "" ? "a password in FMS's encoding, which cannot be read" : "no password";
      log.warning(`The administrator ${quote(name)} has ${lack}: set one with afterglow user add --admin.`);
    }
    return accounts;
  }

  /**
   * Generates a password for `admin` if it has none. It does not wait for the slow hash, which would delay the start.
   */
  async makeFirstPassword(): Promise<string | undefined> {
    if (!this.#listed.has(FIRST_ADMINISTRATOR) || (await this.all()).has(FIRST_ADMINISTRATOR)) return undefined;
    const password = this.#unstoredPassword = randomBytes(NEW_PASSWORD_BYTES).toString("base64url");
    keepOutOfLogs(password);
    this.#storing = this.#store(password).catch((error) =>
      log.warning(`The password of ${FIRST_ADMINISTRATOR} lasts only until the server stops. ${messageOf(error)}`)
    );
    return password;
  }

  /** Rejects with a `ConfigError` if the file of passwords is damaged. */
  async all(): Promise<Map<string, Account>> {
    // Taken before the file is read. Otherwise the hash could be stored during the read, and both would be missed.
    const unstoredPassword = this.#unstoredPassword;
    const stored = await this.files.readAdministrators();
    const accounts = new Map<string, Account>();
    const add = (name: string, secret: string, isHashed: boolean) => {
      const { virtualHost, addresses } = this.#listed.get(name) ?? {};
      accounts.set(name, { name, virtualHost, addresses, secret, isHashed });
    };
    for (const { name, password, isEncoded } of this.#listed.values()) {
      if (password !== "" && !isEncoded) add(name, password, false);
    }
    if (unstoredPassword !== undefined) add(FIRST_ADMINISTRATOR, unstoredPassword, false);
    for (const [name, { hash, isListed }] of stored) if (!isListed || this.#listed.has(name)) add(name, hash, true);
    if (this.#givenPassword !== undefined) add(FIRST_ADMINISTRATOR, this.#givenPassword, false);
    return accounts;
  }

  /** Resolves once a new password is on disk, or cannot be put there. */
  async settled(): Promise<void> {
    await this.#storing;
  }

  close(): Promise<void> {
    return this.settled();
  }

  async #store(password: string): Promise<void> {
    const hash = await hashPassword(password);
    const stored = await this.files.readAdministrators();
    if (!stored.has(FIRST_ADMINISTRATOR)) {
      await this.files.writeAdministrators(stored.set(FIRST_ADMINISTRATOR, { hash, isListed: true }));
    }
    this.#unstoredPassword = undefined;
  }
}
