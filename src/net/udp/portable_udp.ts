import { once } from "node:events";
import { plainIp } from "../../base/ip.ts";
import { MAX_DATAGRAM_BYTES, MAX_UNSENT_BYTES, SOCKET_BUFFER_BYTES, type UdpSocket } from "./udp_socket.ts";

/** It uses `node:dgram`, because `Deno.listenDatagram` needs a flag that a program which embeds the server may lack. */
export async function portableUdp(host: string, port: number, onFault: (error: unknown) => void): Promise<UdpSocket> {
  const { createSocket } = await import("node:dgram");
  const isIpv6 = host.includes(":");
  const socket = createSocket(isIpv6 ? "udp6" : "udp4");
  try {
    await once(socket.bind(port, host), "listening");
  } catch (error) {
    socket.close();
    throw error;
  }
  // Some systems report here that an earlier datagram found nobody at its address.
  socket.on("error", () => {});
  try {
    socket.setRecvBufferSize(SOCKET_BUFFER_BYTES);
    socket.setSendBufferSize(SOCKET_BUFFER_BYTES);
  } catch {
    // The system's own sizes work too.
  }
  const bound = socket.address();
  let unsentBytes = 0;
  let isClosed = false;
  let unsent: { readonly bytes: Uint8Array; readonly ip: string; readonly port: number }[] = [];
  // The runtime does not keep the order of sends that are under way together, so each waits for the one before it.
  const sendAll = async () => {
    while (unsent.length > 0) {
      const batch = unsent;
      unsent = [];
      for (const { bytes, ip, port } of batch) {
        await new Promise((resolve) => socket.send(bytes, port, ip, resolve)).catch(() => {});
        unsentBytes -= bytes.length + 1;
      }
    }
    if (isClosed) socket.close();
  };
  return {
    address: { ip: bound.address, port: bound.port },
    receive(handler) {
      socket.on("message", ({ buffer, byteOffset, length }, { address, port }) => {
        if (isClosed || length > MAX_DATAGRAM_BYTES) return;
        try {
          // Not the `Buffer` itself, whose `slice` makes no copy.
          handler(new Uint8Array(buffer, byteOffset, length), { ip: plainIp(address), port });
        } catch (error) {
          onFault(error);
        }
      });
    },
    send(bytes, { ip, port }) {
      if (isClosed || unsentBytes > MAX_UNSENT_BYTES) return;
      const isIdle = unsentBytes === 0;
      // The extra byte makes an empty datagram count too.
      unsentBytes += bytes.length + 1;
      unsent.push({ bytes: bytes.slice(), ip: isIpv6 && !ip.includes(":") ? `::ffff:${ip}` : ip, port });
      if (isIdle) sendAll();
    },
    close() {
      if (!isClosed && unsentBytes === 0) socket.close();
      isClosed = true;
    },
  };
}
