import { Buffer } from "node:buffer";
import { randomBytes, scrypt, timingSafeEqual } from "node:crypto";

/** scrypt with a cost of 2^14, a block size of 8 and five passes. It takes 16 MB, which a small server can spare. */
const SCHEME = "scrypt$14$8$5";
const COST = { N: 2 ** 14, r: 8, p: 5 };
const SALT_BYTES = 16;
const KEY_BYTES = 32;

/** The hash is computed on another thread. */
export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(SALT_BYTES).toString("base64url");
  return `${SCHEME}$${salt}$${(await derive(password, salt)).toString("base64url")}`;
}

/** A missing or damaged hash takes just as long to fail, so that timing reveals nothing. */
export async function matchesHash(password: string, hash = ""): Promise<boolean> {
  const [salt = "", key = ""] = hash.startsWith(`${SCHEME}$`) ? hash.slice(SCHEME.length + 1).split("$") : [];
  const [given, wanted] = [await derive(password, salt), Buffer.from(key, "base64url")];
  return given.length === wanted.length && timingSafeEqual(given, wanted);
}

function derive(password: string, salt: string): Promise<Buffer> {
  return new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, KEY_BYTES, COST, (error, key) => error ? reject(error) : resolve(key))
  );
}
