/** Adobe's login for encoders, `authmod=adobe`. Each of its three steps is a connection, and the first two are refused. */

import { createHash, createHmac, randomBytes } from "node:crypto";
import { Refusal } from "../../base/refusal.ts";
import type { EncoderUser } from "../../config/secrets.ts";
import { isSameSecret } from "./key_ring.ts";
import type { Slowdown } from "./slowdown.ts";

/** A name goes into a query unescaped, and must be short because ffmpeg reads only 255 bytes of a challenge. */
export const USER_NAME = /^[\w.-]{1,64}$/;

const MAX_CHALLENGES = 10_000;
const CHALLENGE_LIFE_MS = 60_000;
/** Encoders add a `?` even where there is a query already. */
const LOGIN_PARAMETERS = /[?&]authmod=adobe(?:&.*)?$/s;

export function encoderUser(name: string, password: string): EncoderUser {
  const salt = randomBytes(8).toString("hex");
  return { salt, hash: md5(name + salt + password) };
}

/** Splits what a client connects to into the address proper and the login's parameters, which no script should see. */
export function cutLogin(address: string): [address: string, login: string] {
  const at = address.search(LOGIN_PARAMETERS);
  return at < 0 ? [address, ""] : [address.slice(0, at), address.slice(at + 1)];
}

export class EncoderLogin {
  readonly #slowdown: Slowdown;
  /** When each open challenge was sent. A challenge can be answered only once, so an answer cannot be replayed. */
  readonly #challenges = new Map<string, number>();

  constructor(slowdown: Slowdown) {
    this.#slowdown = slowdown;
  }

  /** Resolves to the user's name, or rejects with the refusal that asks for the next step. */
  async check(login: string, ip: string, users: ReadonlyMap<string, EncoderUser>, serverKey: string): Promise<string> {
    // Not `URLSearchParams`: base64's `+` arrives raw.
    const value = (name: string) => new RegExp(`&${name}=([^&]*)`).exec(login)?.[1];
    const name = value("user");
    if (name === undefined) throw refusal("[ code=403 need auth; authmod=adobe ] : ");
    if (!USER_NAME.test(name)) throw refusal("[ authmod=adobe ] : ?reason=nosuchuser");
    const user = users.get(name);
    const response = value("response");
    if (response === undefined) {
      // An unknown name also gets a constant salt, so that nobody can find out which names exist.
      const salt = user?.salt ?? createHmac("sha256", serverKey).update(`salt ${name}`).digest("hex").slice(0, 16);
      const opaque = this.#challenge();
      throw refusal(
        `[ authmod=adobe ] : ?reason=needauth&user=${name}&salt=${salt}&challenge=${opaque}&opaque=${opaque}`,
      );
    }
    const opaque = value("opaque") ?? "";
    const isFresh = performance.now() - (this.#challenges.get(opaque) ?? -Infinity) < CHALLENGE_LIFE_MS;
    this.#challenges.delete(opaque);
    const expected = md5(`${user?.hash}${opaque}${value("challenge") ?? ""}`);
    if (await this.#slowdown.attempt(ip, () => isSameSecret(response, expected) && isFresh && user !== undefined)) {
      return name;
    }
    throw refusal("[ authmod=adobe ] : ?reason=authfailed");
  }

  #challenge(): string {
    const opaque = randomBytes(12).toString("hex");
    this.#challenges.set(opaque, performance.now());
    if (this.#challenges.size > MAX_CHALLENGES) this.#challenges.delete(this.#challenges.keys().next().value!);
    return opaque;
  }
}

function refusal(step: string): Refusal {
  const note = step.includes("reason=authfailed") || step.includes("reason=nosuchuser")
    ? "the user or the password is wrong"
    : undefined;
  return new Refusal("denied", `[ AccessManager.Reject ] : ${step}`, { note, isLoginStep: note === undefined });
}

function md5(text: string): string {
  return createHash("md5").update(text).digest("base64");
}
