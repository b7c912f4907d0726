import { randomBytes } from "node:crypto";
import { withDeadline } from "../../../../base/timers.ts";
import type { AdaptorSettings } from "../../../../config/settings/adaptor_settings.ts";
import { HttpError } from "../../../../net/http/message.ts";
import { Inbox } from "../../../../net/inbox.ts";
import type { Socket } from "../../../../net/link.ts";
import { type SocketInfo, type SocketSession, SocketSessions } from "../../../../net/socket_session.ts";

const MAX_TUNNELS = 10_000;
/** More than this waits in the session's outbox, where it counts as a slow viewer's backlog. */
const MAX_UNFETCHED_BYTES = 512 * 1024;

/** RTMPT: a socket that reads from the bodies of HTTP requests, and writes to the bodies of their responses. */
class Tunnel implements Socket {
  readonly inbox: Inbox = new Inbox();
  readonly read: Socket["read"] = this.inbox.read;
  usedAtMs: number = performance.now();
  hasSignedOff = false;
  #unfetched: Uint8Array[] = [];
  #unfetchedBytes = 0;
  /** Resolves at the next write, fetch or close. */
  #change = Promise.withResolvers<void>();
  #isEnding = false;
  #isClosed = false;

  async write(bytes: Uint8Array): Promise<number> {
    while (this.#unfetchedBytes >= MAX_UNFETCHED_BYTES && !this.#isClosed) await this.#change.promise;
    if (this.#isClosed) throw new Deno.errors.BrokenPipe("The tunnel is closed");
    const part = bytes.subarray(0, MAX_UNFETCHED_BYTES - this.#unfetchedBytes);
    this.#unfetched.push(part);
    this.#unfetchedBytes += part.length;
    this.#changed();
    return part.length;
  }

  /** Takes the bytes that are waiting for the client. If there are none, it first waits up to `patienceMs` for some. */
  async fetch(patienceMs: number): Promise<Uint8Array[]> {
    if (this.#unfetchedBytes === 0 && patienceMs > 0) {
      await withDeadline(this.#change.promise, patienceMs, () => new Error("Nothing came")).catch(() => {});
    }
    this.#unfetchedBytes = 0;
    this.#changed();
    if (this.#isEnding) this.inbox.end();
    return this.#unfetched.splice(0);
  }

  closeWrite(): Promise<void> {
    this.#isEnding = true;
    return Promise.resolve();
  }

  close(): void {
    this.#isClosed = true;
    this.inbox.end();
    this.#changed();
  }

  #changed(): void {
    this.#change.resolve();
    this.#change = Promise.withResolvers();
  }
}

/** An adaptor's open tunnels. A tunnel's id is the only proof that a request comes from its client. */
export class Tunnels {
  readonly #settings: Pick<AdaptorSettings, "nodeId" | "tunnelIdleMs">;
  readonly #openSession: (socket: Socket, socketInfo: SocketInfo) => SocketSession;
  readonly #open = new Map<string, Tunnel>();
  readonly #sessions = new SocketSessions();
  #isClosed = false;

  constructor(settings: AdaptorSettings, openSession: (socket: Socket, socketInfo: SocketInfo) => SocketSession) {
    this.#settings = settings;
    this.#openSession = openSession;
  }

  /** Returns the new tunnel's id. */
  open(socketInfo: SocketInfo): string {
    if (this.#isClosed) throw new HttpError(503, "The server is stopping");
    if (this.#open.size >= MAX_TUNNELS) throw new HttpError(503, `The limit of ${MAX_TUNNELS} tunnels is reached`);
    const id = this.#settings.nodeId + randomBytes(12).toString("hex");
    const tunnel = new Tunnel();
    const openSession = (counted: SocketInfo) =>
      this.#openSession(tunnel, {
        ...counted,
        protocol: socketInfo.protocol.replace("rtmp", "rtmpt"),
        hasSignedOff: () => tunnel.hasSignedOff,
      });
    // One socket can open many tunnels, so each tunnel counts against the limits on sockets.
    const inner = socketInfo.admit === undefined ? openSession(socketInfo) : socketInfo.admit(socketInfo, openSession);
    if (inner === undefined) throw new HttpError(503, "MaxSockets or MaxSocketsPerAddress is reached");
    this.#open.set(id, tunnel);
    this.#sessions.add({
      run: () => inner.run().then(() => void this.#open.delete(id)),
      check: (nowMs) => nowMs - tunnel.usedAtMs > this.#settings.tunnelIdleMs ? tunnel.close() : inner.check(nowMs),
      close: (why) => inner.close(why),
    });
    return id;
  }

  find(id: string): Tunnel | undefined {
    const tunnel = this.#open.get(id);
    if (tunnel !== undefined) tunnel.usedAtMs = performance.now();
    return tunnel;
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#sessions.close();
  }
}
