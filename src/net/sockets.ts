/** Small things done to a socket before a session has it. */

import type { Socket } from "./link.ts";

/** Rejects if the peer leaves first. */
export async function readExactly(socket: Socket, lengthBytes: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(lengthBytes);
  for (let filled = 0; filled < lengthBytes;) {
    const readBytes = await socket.read(bytes.subarray(filled));
    if (readBytes === null) throw new Deno.errors.UnexpectedEof("The peer has left");
    filled += readBytes;
  }
  return bytes;
}

export async function writeAll(socket: Socket, bytes: Uint8Array): Promise<void> {
  for (let written = 0; written < bytes.length;) written += await socket.write(bytes.subarray(written));
}

/** Puts back a byte that has been read. */
export function startingWith([byte]: Uint8Array, socket: Socket): Socket {
  const restored: Socket = {
    ...bound(socket),
    read(buffer) {
      buffer[0] = byte;
      restored.read = socket.read.bind(socket);
      return Promise.resolve(1);
    },
  };
  return restored;
}

/** All but `read` of a socket, for a wrapper to spread into itself. */
export function bound(socket: Socket): Omit<Socket, "read"> {
  return { write: socket.write.bind(socket), close: () => socket.close(), closeWrite: () => socket.closeWrite() };
}
