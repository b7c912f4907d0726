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
      const { length } = bytes;
      if (isClosed || port === 0 || unsentBytes > MAX_UNSENT_BYTES) return;
      unsentBytes += length + 1;
      socket.send(bytes.slice(), port, isIpv6 && !ip.includes(":") ? `::ffff:${ip}` : ip, () => {
        if ((unsentBytes -= length + 1) === 0 && isClosed) socket.close();
      });
    },
    close() {
      if (!isClosed && unsentBytes === 0) socket.close();
      isClosed = true;
    },
  };
}
