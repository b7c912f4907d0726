import { UserControl, userControlMessage } from "../wire/control.ts";
import type { Message } from "../wire/message.ts";

const PING_ROUND_BYTES = 36;

/** A connection's signs of life: our pings with their answers, and when it was last put to use. */
export class KeepAlive {
  pingedAtMs = 0;
  roundTripMs: number | undefined;
  /** No answer has come since a script's last ping. */
  isOwed = false;
  usedAtMs: number = performance.now();
  #movedBytes = 0;

  constructor(readonly openedAtMs: number) {}

  ping(nowMs: number): Message {
    this.pingedAtMs = nowMs;
    return userControlMessage(UserControl.pingRequest, this.#pingValue);
  }

  answered(value: number): void {
    this.isOwed = false;
    if (value === this.#pingValue) this.roundTripMs = Math.round(performance.now() - this.pingedAtMs);
  }

  /** `movedBytes` is all that has gone either way. Pings and their answers do not count as use. */
  idleMs(nowMs: number, movedBytes: number): number {
    if (movedBytes - this.#movedBytes > PING_ROUND_BYTES) this.usedAtMs = nowMs;
    this.#movedBytes = movedBytes;
    return nowMs - this.usedAtMs;
  }

  get #pingValue(): number {
    return (this.pingedAtMs - this.openedAtMs) >>> 0;
  }
}
