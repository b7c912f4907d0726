/** Where a connection came from, and by which protocol. */
export interface SocketInfo {
  readonly ip: string;
  /** The server's own address on this connection. */
  readonly localIp: string;
  /** The scheme of the URL that reaches us this way, such as `rtmps` or `ws`. */
  readonly protocol: string;
  /** Call it when the peer has proved to be an edge, a worker or a node. The limit for one address then spares it. */
  onProven?(): void;
  /** Counts a tunnel that the peer opens as one more socket. Gives `undefined` past a limit. */
  readonly admit?: (
    socketInfo: SocketInfo,
    openSession: (counted: SocketInfo) => SocketSession,
  ) => SocketSession | undefined;
  /** Whether the peer closed the connection on purpose. Only some transports can tell. */
  hasSignedOff?(): boolean;
  /** The request had a proxy's forwarding header. */
  readonly isForwarded?: boolean;
  /** A WebSocket's `Origin` header, which a page cannot choose. */
  readonly origin?: string;
  /** Our scheme, host and port by a WebSocket's `Host` header, which a page cannot choose either. */
  readonly serverUrl?: string;
}

/** The conversation on one socket, in any protocol. */
export interface SocketSession {
  /** Resolves when it is over and the socket is closed. It never rejects. */
  run(): Promise<void>;
  /** Enforces its timeouts. To be called every second or so. */
  check(nowMs: number): void;
  close(why: "disconnect" | "shutdown"): void;
}

const CHECK_EVERY_MS = 500;
/** With more sessions than this they are checked half as often, since the round itself becomes a cost. */
const MANY_SESSIONS = 250;

/** Runs sessions, with one timer for the deadlines of all. */
export class SocketSessions {
  readonly #running = new Map<SocketSession, Promise<void>>();
  #checkTimer: ReturnType<typeof setInterval> | undefined;

  get size(): number {
    return this.#running.size;
  }

  add(session: SocketSession): Promise<void> {
    let isOddRound = false;
    this.#checkTimer ??= setInterval(() => {
      isOddRound = !isOddRound;
      if (isOddRound && this.#running.size > MANY_SESSIONS) return;
      const nowMs = performance.now();
      for (const session of this.#running.keys()) session.check(nowMs);
    }, CHECK_EVERY_MS);
    const running = session.run().then(() => void this.#running.delete(session));
    this.#running.set(session, running);
    return running;
  }

  /** Tells the clients, and waits until they have gone. */
  async close(): Promise<void> {
    while (this.#running.size > 0) {
      for (const session of this.#running.keys()) session.close("shutdown");
      await Promise.all(this.#running.values());
    }
    clearInterval(this.#checkTimer);
  }
}
