import { createHmac } from "node:crypto";
import { Refusal } from "../../base/refusal.ts";
import { type AddressRules, admits } from "../../config/address_rules.ts";
import { DOMAIN_FILES, listsUrl } from "../../config/domain_list.ts";
import type { SecretFiles } from "../../config/secrets.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { SecuritySettings } from "../../config/settings/security_settings.ts";
import { ConfigError } from "../../config/text_file.ts";
import { getLog } from "../../log/log.ts";
import type { ClientInfo } from "./client_info.ts";
import { EncoderLogin } from "./encoder_login.ts";
import { HostNames } from "./host_names.ts";
import { isSameSecret, type KeyRing } from "./key_ring.ts";
import { isBrowser, isLocal } from "./locality.ts";
import { checkSignature, type SignedStream } from "./signed_play.ts";
import { Slowdown } from "./slowdown.ts";

/** Someone who is connecting to an application. */
export interface Applicant {
  readonly info: ClientInfo;
  readonly query: string;
  /** The parameters of the encoder login, or empty. */
  readonly login: string;
}

/** What a connection has proved. */
export interface Pass {
  /** The encoder user that it logged in as. */
  readonly user: string | undefined;
  /**
   * The client passed the domain lists only by claiming to be an encoder. Anyone can claim that, so it may not play.
   */
  readonly isPublishOnly: boolean;
}

export const NO_PROOF: Pass = { user: undefined, isPublishOnly: false };

export interface Rules {
  readonly settings: ApplicationSettings;
  readonly hasScript: boolean;
}

const log = getLog("server");

/** Enforces the settings on who may connect, publish and play. Each check rejects with a `Refusal`. */
export class Guard {
  readonly #keys: KeyRing;
  readonly #files: SecretFiles;
  readonly #names = new HostNames();
  /**
   * Keys and logins are slowed separately, so that an encoder retrying an old key does not delay a colleague's login.
   */
  readonly #keySlowdown = new Slowdown();
  readonly #loginSlowdown = new Slowdown();
  readonly #login = new EncoderLogin(this.#loginSlowdown);

  constructor(keys: KeyRing, files: SecretFiles) {
    this.#keys = keys;
    this.#files = files;
  }

  async checkAddress(
    rules: AddressRules | undefined,
    ip: string,
    action: "connect" | "publish" | "play",
  ): Promise<void> {
    if (rules !== undefined && !await admits(rules, ip, this.#names.of)) {
      throw denial(`This address may not ${action}.`);
    }
  }

  async checkConnect(rules: Rules, { info, query, login }: Applicant): Promise<Pass> {
    const { security, disallowedProtocols } = rules.settings;
    if (disallowedProtocols.includes(info.protocol)) throw denial(`This application does not accept ${info.protocol}.`);
    await this.checkAddress(security.connect, info.ip, "connect");
    const unlisted = security.trustsLoopback && isLocal(info) ? undefined : listThatOmits(rules.settings, info);
    const mayPublish = rules.settings.allowPublish && info.isEncoder === true && !isBrowser(info);
    if (unlisted !== undefined && (!mayPublish || rules.hasScript)) throw denial(`The domain is not in ${unlisted}.`);
    const isPublishOnly = unlisted !== undefined;
    const isChallenged = (mayPublish || login !== "") && await this.#needsLogin(rules) &&
      !await this.#hasKey(security, query);
    if (!isChallenged) return { user: undefined, isPublishOnly };
    const users = await read(this.#files.readEncoders()) ?? new Map();
    const { signingKey } = await read(this.#keys.get());
    return { user: await this.#login.check(login, info.ip, users, signingKey), isPublishOnly };
  }

  /** `isGated` means that the script has its own publish gate, and that the gate has admitted this publisher. */
  async checkPublisher(rules: Rules, info: ClientInfo, pass: Pass, query: string, isGated: boolean): Promise<void> {
    const { security } = rules.settings;
    if (pass.user !== undefined || await this.#hasKey(security, query)) return;
    if (await this.#needsLogin(rules)) throw denial("Publishing here needs an encoder's user and password.");
    if (!security.needsPublishKey || isGated || (security.trustsLoopback && isLocal(info))) return;
    await this.#keySlowdown.fail(info.ip);
    throw denial(
      new URLSearchParams(query).has("key")
        ? "The publish key is wrong."
        : "Publishing here needs the publish key: add ?key= and the key to the stream's name.",
    );
  }

  /** Resolves to those readings of a stream's name for which the client's URL has a valid signature. */
  async checkSigned<T extends SignedStream & { readonly query: string }>(
    { ip, firstAdmittedAtMs = Date.now() }: Pick<ClientInfo, "ip" | "firstAdmittedAtMs">,
    readings: readonly T[],
  ): Promise<T[]> {
    const { signingKey } = await read(this.#keys.get());
    const verdicts = readings.map((stream) =>
      checkSignature(signingKey, stream, new URLSearchParams(stream.query), firstAdmittedAtMs)
    );
    if (verdicts.includes("good")) return readings.filter((_, at) => verdicts[at] === "good");
    if (verdicts.includes("expired")) throw denial("The signed URL has expired.");
    if (!verdicts.includes("wrong")) throw denial("Playing here needs a signed URL.");
    await this.#keySlowdown.fail(ip);
    throw denial("The URL's signature is wrong.");
  }

  /** A keyed hash to use in place of a secret text. It is the same each time, and does not help to guess the text. */
  async disguise(text: string): Promise<string> {
    const { signingKey } = await read(this.#keys.get());
    return createHmac("sha256", signingKey).update(`disguise ${text}`).digest("hex").slice(0, 32);
  }

  close(): void {
    this.#keySlowdown.close();
    this.#loginSlowdown.close();
  }

  async #needsLogin({ settings, hasScript }: Rules): Promise<boolean> {
    return settings.security.needsEncoderLogin ?? (!hasScript && await read(this.#files.readEncoders()) !== undefined);
  }

  /** Only two keys are tried, the stream's and the connection's. Otherwise one URL could hold hundreds of guesses. */
  async #hasKey({ needsPublishKey }: SecuritySettings, query: string): Promise<boolean> {
    const given = needsPublishKey ? new URLSearchParams(query).getAll("key").slice(0, 2) : [];
    if (given.length === 0) return false;
    const { publishKey } = await read(this.#keys.get());
    return given.some((key) => isSameSecret(key.trim(), publishKey));
  }
}

/**
 * The domain list that the client fails, if any. In a browser the page is also the player, so it must be on both lists.
 */
function listThatOmits({ pageDomains, swfDomains }: ApplicationSettings, info: ClientInfo): string | undefined {
  if (!listsUrl(pageDomains, info.pageUrl)) return DOMAIN_FILES.pages;
  return listsUrl(swfDomains, isBrowser(info) ? info.pageUrl : info.swfUrl) ? undefined : DOMAIN_FILES.swfs;
}

function denial(message: string): Refusal {
  return new Refusal("denied", message, { note: message });
}

/** Turns a damaged secrets file into a refusal, so that nobody is admitted. */
function read<T>(reading: Promise<T>): Promise<T> {
  return reading.catch((error) => {
    if (!(error instanceof ConfigError)) throw error;
    log.error(error.message);
    throw new Refusal("failed", "The server cannot check who you are; its log says why.");
  });
}
