import { createHash, timingSafeEqual } from "node:crypto";
import { checkKey, type Keys, newKeys, type SecretFiles } from "../../config/secrets.ts";
import { getLog, messageOf } from "../../log/log.ts";
import { keepOutOfLogs } from "../../log/secrets.ts";

/** The file is read again this often, so that a leaked key can be replaced without a restart. */
const REREAD_AFTER_MS = 1000;

const log = getLog("server");

/** The server's own keys, made when they are first needed. */
export class KeyRing {
  /** The publish key, if this process made it. */
  newPublishKey: string | undefined;
  readonly #files: SecretFiles;
  readonly #givenPublishKey: string | undefined;
  #keys: Keys | undefined;
  #reading: Promise<Keys> | undefined;
  #readAtMs = -Infinity;

  /** `givenPublishKey` overrides the stored publish key. */
  constructor(files: SecretFiles, givenPublishKey: string | undefined) {
    this.#files = files;
    this.#givenPublishKey = givenPublishKey && checkKey(givenPublishKey, "AFTERGLOW_PUBLISH_KEY");
  }

  /** Rejects with a `ConfigError` if the file is damaged and no earlier read succeeded. */
  get(): Promise<Keys> {
    if (this.#reading === undefined || performance.now() - this.#readAtMs > REREAD_AFTER_MS) {
      this.#readAtMs = Infinity;
      this.#reading = this.#read().finally(() => this.#readAtMs = performance.now());
    }
    return this.#reading;
  }

  async #read(): Promise<Keys> {
    const stored = await this.#files.readKeys().catch((error) => this.#keys ?? Promise.reject(error));
    const keys = this.#keys = stored ?? this.#keys ?? await this.#make();
    const publishKey = this.#givenPublishKey ?? keys.publishKey;
    keepOutOfLogs(publishKey);
    keepOutOfLogs(keys.signingKey);
    return { ...keys, publishKey };
  }

  async #make(): Promise<Keys> {
    const keys = newKeys();
    const isOurs = await this.#files.writeKeys(keys).catch((error) => {
      log.warning(`${messageOf(error)} Until then, the keys change at each start.`);
      return true;
    });
    if (!isOurs) return await this.#files.readKeys() ?? keys;
    log.info(`Made the keys in ${this.#files.pathOf("keys")}`);
    if (this.#givenPublishKey === undefined) this.newPublishKey = keys.publishKey;
    return keys;
  }
}

/** Compares in constant time, so that timing reveals neither the secret's content nor its length. */
export function isSameSecret(given: string, secret: string): boolean {
  const digestOf = (text: string) => createHash("sha256").update(text).digest();
  return timingSafeEqual(digestOf(given), digestOf(secret));
}
