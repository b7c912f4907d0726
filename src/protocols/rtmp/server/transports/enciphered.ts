import type { Socket } from "../../../../net/link.ts";
import { bound, writeAll } from "../../../../net/sockets.ts";
import type { Exchange } from "../../wire/handshake/rtmpe.ts";

const MAX_ENCIPHERED_BYTES = 64 * 1024;

/** RTMPE: a socket whose bytes pass through the two key streams of the handshake. */
export function enciphered(socket: Socket, { incoming, outgoing }: Exchange): Socket {
  return {
    ...bound(socket),
    async read(buffer) {
      const readBytes = await socket.read(buffer);
      incoming.apply(buffer.subarray(0, readBytes ?? 0));
      return readBytes;
    },
    // Encrypts a copy, since other viewers share the bytes. The whole copy must be written: RC4 cannot be rewound.
    async write(bytes) {
      const copy = outgoing.apply(new Uint8Array(bytes.subarray(0, MAX_ENCIPHERED_BYTES)));
      await writeAll(socket, copy);
      return copy.length;
    },
  };
}
