/** What a connection's bytes pass through, and helpers for the time before a session has it. */

/** Takes bytes that are valid only during the call. If it gives a promise, the next read waits for that. */
export type Receiver = (bytes: Uint8Array) => void | Promise<void>;

export interface Socket extends Pick<Deno.Conn, "read" | "write" | "close" | "closeWrite"> {
  /** Only a socket of the tuned path has it. A wrapper that changes the bytes must leave it out. */
  readonly direct?: DirectIo;
}

/** Reads and writes that cost no promise. */
export interface DirectIo {
  /** How long the next read of `readEach` may be put off, so that it brings more. */
  gatherMs: number;
  /** The most that the next read of `readEach` may bring. */
  mostReadBytes: number;
  /** Puts back the byte that was read last. */
  unread(byte: number): void;
  /** Resolves when nothing more will arrive. Rejects if the receiver fails, or the socket cannot be watched. */
  readEach(receive: Receiver): Promise<void>;
  /** Gives how many bytes the kernel has taken, which may be none. If the socket has failed, the next `write` says so. */
  writeNow(bytes: Uint8Array): number;
}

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
  if (socket.direct !== undefined) {
    socket.direct.unread(byte);
    return socket;
  }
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

/** The methods that a wrapper can take over from a socket unchanged. */
export function bound(socket: Socket): Omit<Socket, "read" | "direct"> {
  return { write: socket.write.bind(socket), close: () => socket.close(), closeWrite: () => socket.closeWrite() };
}
