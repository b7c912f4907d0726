import { createPrivateKey, X509Certificate } from "node:crypto";
import { createSecureContext, type SecureContext } from "node:tls";
import type { CertificateFiles } from "../config/settings/adaptor_settings.ts";
import { ConfigError, readTextFile } from "../config/text_file.ts";
import { getLog, messageOf } from "../log/log.ts";

const LOOK_EVERY_MS = 2000;

const log = getLog("server");

interface Loaded {
  readonly contexts: Readonly<Record<"rtmp" | "http", SecureContext>>;
  readonly validUntil: Date;
}

/** A certificate and its key, loaded again when their files change. A connection keeps the one that it began with. */
export class Certificate implements Disposable {
  readonly #files: CertificateFiles;
  readonly #timer = setInterval(() => this.#look(), LOOK_EVERY_MS);
  #loaded: Loaded;
  #text: string;

  private constructor(files: CertificateFiles, texts: readonly [string, string], loaded: Loaded) {
    this.#files = files;
    this.#text = texts.join();
    this.#loaded = loaded;
  }

  static async load(files: CertificateFiles): Promise<Certificate> {
    const texts = await readBoth(files);
    const certificate = new Certificate(files, texts, parse(files, texts));
    const { validUntil } = certificate.#loaded;
    if (validUntil < new Date()) log.warning(`${files.certificatePath} expired at ${validUntil.toISOString()}`);
    return certificate;
  }

  contextFor(protocol: string): SecureContext {
    return this.#loaded.contexts[protocol === "rtmp" ? "rtmp" : "http"];
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
  }

  /** Compares the contents, not the dates: tools renew by writing in place, by renaming, or by changing a link. */
  async #look(): Promise<void> {
    const texts = await readBoth(this.#files).catch(() => undefined);
    if (texts === undefined || texts.join() === this.#text) return;
    this.#text = texts.join();
    try {
      this.#loaded = parse(this.#files, texts);
      log.info(`Loaded a renewed certificate, valid until ${this.#loaded.validUntil.toISOString()}`);
    } catch (error) {
      // Usually one of the two files has been renewed and the other has not been yet.
      log.warning(`The certificate in use is kept. ${messageOf(error)}`);
    }
  }
}

async function readBoth({ certificatePath, keyPath }: CertificateFiles): Promise<[string, string]> {
  const read = async (path: string) =>
    await readTextFile(path) ?? Promise.reject(new ConfigError(`${path} does not exist: name a PEM file.`));
  return [await read(certificatePath), await read(keyPath)];
}

function parse(
  { certificatePath, keyPath, passphrase }: CertificateFiles,
  [chain, key]: readonly [string, string],
): Loaded {
  const attempt = <T>(work: () => T, problem: string): T => {
    try {
      return work();
    } catch {
      throw new ConfigError(problem);
    }
  };
  // One file may hold both, in either order.
  const cert = chain.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g)?.join("\n") ?? "";
  const leaf = attempt(() => new X509Certificate(cert), `${certificatePath} holds no certificate: name a PEM file.`);
  const privateKey = attempt(
    () => createPrivateKey({ key: /-----BEGIN [A-Z ]*PRIVATE KEY-----.*?PRIVATE KEY-----/s.exec(key)![0], passphrase }),
    `${keyPath} holds no key that can be read: name a PEM file, and give <SSLPassPhrase> if it is encrypted.`,
  );
  if (!leaf.checkPrivateKey(privateKey)) {
    throw new ConfigError(`${keyPath} is not the key of ${certificatePath}: name a pair that belongs together.`);
  }
  const context = (maxVersion: "TLSv1.2" | "TLSv1.3") =>
    attempt(
      () => createSecureContext({ cert, key: privateKey.export({ type: "pkcs8", format: "pem" }), maxVersion }),
      `${certificatePath} cannot be used for TLS: use a certificate with an RSA, P-256 or P-384 key.`,
    );
  // librtmp with GnuTLS takes the session tickets of TLS 1.3 for an error, and the runtime cannot leave them out.
  return { contexts: { rtmp: context("TLSv1.2"), http: context("TLSv1.3") }, validUntil: new Date(leaf.validTo) };
}
