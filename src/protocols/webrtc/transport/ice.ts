/** One peer's side of ICE-lite (RFC 8445), with consent checks (RFC 7675). */

import { randomBytes } from "node:crypto";
import type { UdpAddress } from "../../../net/udp/udp_socket.ts";
import { type Binding, encodeBindingRequest, encodeBindingSuccess } from "./stun.ts";

const MAX_ROUTES = 16;
const [ASK_EVERY_MS, ASK_AGAIN_MS] = [5000, 400];
/** How long an answer to one of our checks lets media go to its address. */
export const CONSENT_MS = 15_000;

/** A way to a peer: its UDP address, or a TCP connection that it has made. */
export interface Route {
  /** The same for every packet that comes this way. */
  readonly key: string;
  readonly address: UdpAddress;
  /** Only TCP has any. */
  readonly backlogBytes: number;
  /** It copies the bytes. */
  send(bytes: Uint8Array): void;
  /** No peer uses it any more. */
  release(): void;
}

export interface IceCredentials {
  readonly ufrag: string;
  readonly password: string;
}

interface Path {
  readonly route: Route;
  isNominated: boolean;
  /** Our latest check, when it was last sent, and when one was last answered. */
  transaction: string | undefined;
  askedAtMs: number;
  answeredAtMs: number;
}

export function makeCredentials(): IceCredentials {
  return { ufrag: randomBytes(8).toString("hex"), password: randomBytes(16).toString("hex") };
}

/**
 * The peer finds a path, and we follow it. A request's source address can be forged, so before media goes to an address
 * we send a check of our own there, and keep doing so for as long as it is used.
 */
export class IceAgent {
  own: IceCredentials = makeCredentials();
  peer: IceCredentials;
  /** Where packets go. With `needsConsent`, it has answered within `CONSENT_MS`. */
  route: Route | undefined;
  readonly #needsConsent: boolean;
  readonly #onForgotten: (route: Route) => void;
  /** By the keys of their routes, the oldest first. */
  readonly #paths = new Map<string, Path>();
  #wanted: Path | undefined;

  /** A peer that is sent no media needs no consent, and FFmpeg's publisher would not answer for it. */
  constructor(peer: IceCredentials, needsConsent: boolean, onForgotten: (route: Route) => void) {
    this.peer = peer;
    this.#needsConsent = needsConsent;
    this.#onForgotten = onForgotten;
  }

  /** The route on which the peer was last heard, whether or not it has consented. */
  get wantedRoute(): Route | undefined {
    return this.#wanted?.route;
  }

  /** Answers a request that is signed with our password. */
  answer({ transaction, isNomination }: Binding, route: Route, nowMs: number): void {
    let path = this.#paths.get(route.key);
    if (path === undefined) {
      const idle = this.#paths.values().find((old) => old !== this.#wanted && old.route !== this.route);
      if (this.#paths.size === MAX_ROUTES) this.forget(idle!.route.key);
      path = { route, isNominated: false, transaction: undefined, askedAtMs: -Infinity, answeredAtMs: -Infinity };
      this.#paths.set(route.key, path);
    }
    route.send(encodeBindingSuccess(transaction, route.address, this.own.password));
    if (this.#wanted === undefined || (isNomination && !path.isNominated)) this.follow(route.key, nowMs);
    path.isNominated ||= isNomination;
  }

  /** Takes the answer to one of our checks, and says whether it was one. */
  acceptAnswer(binding: Binding, key: string, nowMs: number): boolean {
    const path = this.#paths.get(key);
    if (path?.transaction !== binding.transaction || !binding.isSignedWith(this.peer.password)) return false;
    path.transaction = undefined;
    path.answeredAtMs = nowMs;
    if (path === this.#wanted) this.route = path.route;
    return true;
  }

  /** The peer is using this route, so we should too. */
  follow(key: string, nowMs: number): void {
    if (this.#wanted?.route.key === key) return;
    this.#wanted = this.#paths.get(key) ?? this.#wanted;
    this.check(nowMs);
  }

  check(nowMs: number): void {
    const hasConsent = (path: Path | undefined) =>
      path !== undefined && (!this.#needsConsent || nowMs - path.answeredAtMs < CONSENT_MS);
    const [wanted, used] = [this.#wanted, this.route && this.#paths.get(this.route.key)];
    this.route = [wanted, used].find(hasConsent)?.route;
    if (!this.#needsConsent || wanted === undefined) return;
    if (nowMs - wanted.answeredAtMs < ASK_EVERY_MS || nowMs - wanted.askedAtMs < ASK_AGAIN_MS) return;
    wanted.askedAtMs = nowMs;
    wanted.transaction ??= randomBytes(12).toString("hex");
    wanted.route.send(
      encodeBindingRequest(wanted.transaction, `${this.peer.ufrag}:${this.own.ufrag}`, this.peer.password),
    );
  }

  forget(key: string): void {
    const path = this.#paths.get(key);
    if (path === undefined) return;
    this.#paths.delete(key);
    if (this.#wanted === path) this.#wanted = undefined;
    if (this.route === path.route) this.route = undefined;
    this.#onForgotten(path.route);
  }

  close(): void {
    for (const key of this.#paths.keys()) this.forget(key);
  }
}
