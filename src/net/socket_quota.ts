import { isLoopback, networkOf } from "../base/ip.ts";
import type { SocketLimits } from "../config/settings/root_settings.ts";
import { getLog } from "../log/log.ts";
import type { SocketInfo, SocketSession } from "./socket_session.ts";

/** A flood of connections must not flood the log too. */
const WARN_EVERY_MS = 10_000;

const log = getLog("server");

/** Counts open sockets, admitted or not, so that one address cannot take all of the server's descriptors. */
export class SocketQuota {
  readonly #limits: SocketLimits;
  readonly #byNetwork = new Map<string, number>();
  #total = 0;
  #warnedAtMs = -Infinity;

  constructor(limits: SocketLimits) {
    this.#limits = limits;
  }

  /** Gives `undefined` past a limit. The protocol is not known yet, so there is no way to tell the peer why. */
  readonly admit = (
    socketInfo: SocketInfo,
    openSession: (counted: SocketInfo) => SocketSession | undefined,
  ): SocketSession | undefined => {
    const { ip } = socketInfo;
    const { inAll, perAddress } = this.#limits;
    const network = networkOf(ip);
    // A proxy on this machine brings all of its clients from one address, so loopback has no limit of its own.
    const isProxy = isLoopback(ip);
    if (this.#total >= inAll) return this.#refuse(ip, `the server has ${inAll}, which is MaxSockets`);
    if (!isProxy && (this.#byNetwork.get(network) ?? 0) >= perAddress) {
      return this.#refuse(ip, `that address has ${perAddress}, which is MaxSocketsPerAddress`);
    }
    let isCounted = true;
    const discount = () => {
      if (isCounted) this.#count(network, -1);
      isCounted = false;
    };
    const session = openSession({ ...socketInfo, onProven: discount, admit: this.admit });
    if (session === undefined) return undefined;
    this.#total++;
    this.#count(network, 1);
    return {
      run: () => session.run().finally(() => (this.#total--, discount())),
      check: (nowMs) => session.check(nowMs),
      close: (why) => session.close(why),
    };
  };

  #count(network: string, change: 1 | -1): void {
    const count = (this.#byNetwork.get(network) ?? 0) + change;
    if (count === 0) this.#byNetwork.delete(network);
    else this.#byNetwork.set(network, count);
  }

  #refuse(ip: string, reason: string): undefined {
    if (performance.now() - this.#warnedAtMs < WARN_EVERY_MS) return;
    this.#warnedAtMs = performance.now();
    log.warning(`Refused a connection from ${ip}: ${reason}`);
  }
}
