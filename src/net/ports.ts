/** Binds ports, plain or with TLS. */

import { once } from "node:events";
import { type AddressInfo, createServer, type Socket as NodeSocket } from "node:net";
import { type SecureContext, TLSSocket } from "node:tls";
import { messageOf } from "../log/log.ts";
import { Inbox } from "./inbox.ts";
import { ACCEPT_RETRY_MS, type Port } from "./port.ts";
import type { Socket } from "./sockets.ts";
import { tunedPort } from "./tuned/tuned_port.ts";

/** A whole audience reconnects at once after an outage. */
const ACCEPT_BACKLOG = 4096;
const MAX_UNREAD_BYTES = 128 * 1024;

/** Its connections take the tuned path where that works, unless it `isPortable`. */
export function bindTcp(hostname: string, port: number, reusePort: boolean, isPortable: boolean): Port {
  const listener = Deno.listen({ hostname, port, tcpBacklog: ACCEPT_BACKLOG, reusePort });
  return (isPortable ? undefined : tunedPort(listener)) ?? portablePort(listener);
}

function portablePort(listener: Deno.TcpListener): Port {
  let isOpen = true;
  return {
    number: listener.addr.port,
    async accept(adopt, onError) {
      while (isOpen) {
        try {
          const socket = await listener.accept();
          tune(socket);
          adopt(socket, socket.remoteAddr.hostname, socket.localAddr.hostname);
        } catch (error) {
          if (!isOpen) return;
          // A peer that has already reset its connection is not worth a line in the log.
          if (error instanceof Deno.errors.NotConnected || error instanceof Deno.errors.ConnectionAborted) continue;
          onError(error);
          await new Promise((resolve) => setTimeout(resolve, ACCEPT_RETRY_MS));
        }
      }
    },
    close() {
      isOpen = false;
      listener.close();
    },
  };
}

/** Node's TLS takes a certificate for each connection, so one can be renewed. `Deno.listenTls` cannot change its own. */
export async function bindTls(
  host: string,
  port: number,
  reusePort: boolean,
  contextOf: () => SecureContext,
): Promise<Port> {
  // Unlike a plain port, this one accepts from the start.
  let onConnection = (raw: NodeSocket): void => void raw.destroy();
  const server = createServer({ allowHalfOpen: true }, (raw) => onConnection(raw));
  await once(server.listen({ host, port, backlog: ACCEPT_BACKLOG, reusePort }), "listening");
  return {
    number: (server.address() as AddressInfo).port,
    accept(adopt, onError) {
      server.on("error", onError);
      onConnection = (raw) => {
        const { remoteAddress, localAddress } = raw.on("error", () => {});
        if (remoteAddress === undefined || localAddress === undefined) return void raw.destroy();
        tune(raw);
        const secured = new TLSSocket(raw, { isServer: true, secureContext: contextOf() });
        adopt(socketOf(secured), remoteAddress, localAddress);
      };
    },
    close: () => void server.close(),
  };
}

function tune(socket: { setNoDelay(isOn: boolean): unknown; setKeepAlive(isOn: boolean): unknown }): void {
  try {
    socket.setNoDelay(true);
    socket.setKeepAlive(true);
  } catch {
    // Only a socket that is already dead refuses these, and its first read will say so.
  }
}

function socketOf(stream: TLSSocket): Socket {
  const inbox = new Inbox();
  let isSecure = false;
  stream.on("data", (bytes: Uint8Array) => {
    isSecure = true;
    inbox.push(bytes);
    if (inbox.sizeBytes < MAX_UNREAD_BYTES) return;
    stream.pause();
    inbox.emptied().then(() => stream.resume());
  });
  stream.on("end", () => inbox.end()).on("close", () => inbox.end());
  stream.on("error", (error) => {
    const isFailure = !isSecure && (error as { code?: string }).code !== "ECONNRESET";
    inbox.end(isFailure ? new Deno.errors.InvalidData(`The TLS handshake failed: ${messageOf(error)}`) : undefined);
  });
  return {
    read: inbox.read,
    write: (bytes) =>
      new Promise((resolve, reject) => stream.write(bytes, (error) => error ? reject(error) : resolve(bytes.length))),
    closeWrite: () => new Promise((resolve) => stream.end(resolve)),
    close() {
      inbox.end();
      stream.destroy();
    },
  };
}
