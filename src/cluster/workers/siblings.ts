import { rm, rmdir } from "node:fs/promises";
import { join } from "node:path";
import { concatBytes, encodeUtf8 } from "../../base/bytes.ts";
import { Refusal } from "../../base/refusal.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import type { Socket } from "../../net/link.ts";
import { type SocketInfo, type SocketSession, SocketSessions } from "../../net/socket_session.ts";
import { readExactly, writeAll } from "../../net/sockets.ts";
import type { SessionHomes } from "../../protocols/common/protocol.ts";

/** A forwarded request is preceded by its `SocketInfo` as JSON, padded with spaces to this length. */
const SOCKET_INFO_BYTES = 256;
const COPY_BYTES = 64 * 1024;
/** The number under which the main process listens. Workers count from 1. */
export const MAIN = 0;
const HOME = /^(\d{1,3})~/;

export type OpenSession = (socket: Socket, socketInfo: SocketInfo) => SocketSession;

/**
 * Forwards HLS requests between workers. A viewer's session lives in the worker that admitted it, but its next
 * connection may reach any worker. That worker forwards the request and closes the connection, so the player soon has a
 * connection to the right worker, and keeps it. WebRTC's requests go to the main process in the same way.
 */
export class Siblings implements SessionHomes {
  readonly idPrefix: string;
  readonly #folder: string;
  readonly #number: number;
  readonly #sessions = new SocketSessions();
  readonly #parentId = Deno.ppid;
  #listener: Deno.Listener | undefined;

  constructor(folder: string, number: number) {
    this.idPrefix = `${number}~`;
    this.#folder = folder;
    this.#number = number;
  }

  async serve(openSession: OpenSession): Promise<void> {
    const path = this.#pathOf(this.#number);
    await rm(path, { force: true });
    this.#listener = Deno.listen({ transport: "unix", path });
    this.#accept(this.#listener, openSession);
  }

  async passOn(viewerId: string, exchange: Exchange): Promise<boolean> {
    const home = Number(HOME.exec(viewerId)?.[1] ?? this.#number);
    return home !== this.#number && home !== MAIN && await this.#forward(home, exchange);
  }

  async passToMain(exchange: Exchange): Promise<void> {
    if (!await this.#forward(MAIN, exchange)) throw new Refusal("failed", "The server's main process does not answer.");
  }

  /** Resolves to false if that process is not listening. */
  async #forward(home: number, exchange: Exchange): Promise<boolean> {
    const socket = await Deno.connect({ transport: "unix", path: this.#pathOf(home) }).catch(() => undefined);
    if (socket === undefined) return false;
    const over = new AbortController();
    const hangUp = () => {
      if (!over.signal.aborted) socket.close();
      over.abort();
    };
    exchange.signal.addEventListener("abort", hangUp, { signal: over.signal });
    let hasBegun = false;
    try {
      await writeAll(socket, requestOf(exchange));
      for (const buffer = new Uint8Array(COPY_BYTES);; hasBegun = true) {
        const readBytes = await socket.read(buffer);
        if (readBytes === null) break;
        exchange.outbox.write(buffer.subarray(0, readBytes));
        await exchange.outbox.drained();
      }
    } catch {
      // The client has left, or the other worker has.
    }
    hangUp();
    if (!hasBegun) throw new Refusal("failed", "The worker that has this viewer does not answer.");
    exchange.abort();
    return true;
  }

  async close(): Promise<void> {
    const listener = this.#listener;
    this.#listener = undefined;
    listener?.close();
    await this.#sessions.close();
    if (listener === undefined || this.#number === MAIN) return;
    // The last worker to stop removes the folder, in case the main process was killed and cannot.
    await rm(this.#pathOf(this.#number), { force: true }).catch(() => {});
    if (Deno.ppid !== this.#parentId) await rm(this.#pathOf(MAIN), { force: true }).catch(() => {});
    await rmdir(this.#folder).catch(() => {});
  }

  async #accept(
    listener: Deno.Listener,
    openSession: OpenSession,
  ): Promise<void> {
    while (this.#listener === listener) {
      const socket = await listener.accept().catch(() => new Promise<void>((resolve) => setTimeout(resolve, 100)));
      if (socket === undefined) continue;
      readExactly(socket, SOCKET_INFO_BYTES).then(
        (bytes) => this.#sessions.add(openSession(socket, JSON.parse(new TextDecoder().decode(bytes)))),
        () => socket.close(),
      );
    }
  }

  #pathOf(number: number): string {
    return join(this.#folder, String(number));
  }
}

/**
 * The request to forward. It includes the client's address, because a viewer that has paused passes the gates again.
 */
function requestOf({ request: { method, target, version, headers, body }, socketInfo }: Exchange): Uint8Array {
  const { ip, localIp, protocol } = socketInfo;
  // The body has been read whole, however the client framed it.
  const fields = new Map([...headers, ["connection", "close"], ["content-length", String(body.length)]]);
  for (const name of ["transfer-encoding", "expect"]) fields.delete(name);
  const lines = [...fields].map(([name, value]) => `${name}: ${value}\r\n`);
  return concatBytes([
    encodeUtf8(JSON.stringify({ ip, localIp, protocol }).padEnd(SOCKET_INFO_BYTES)),
    encodeUtf8(`${method} ${target} HTTP/${version}\r\n${lines.join("")}\r\n`),
    body,
  ]);
}
