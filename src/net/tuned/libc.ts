/**
 * The few functions of Linux's C library that the tuned path calls, and the probe that decides whether it may.
 * No other file uses a pointer. Every call that can fail returns the negated `errno` if it does.
 */

export const Errno = { interrupted: 4, inputOutput: 5, wouldBlock: 11, connectionAborted: 103 } as const;
export const Epoll = { readable: 0x1, writable: 0x4, add: 1, remove: 2, change: 3 } as const;

const [AF_UNIX, AF_INET, AF_INET6, SOCK_STREAM] = [1, 2, 10, 1];
const [NONBLOCK, CLOEXEC, MSG_NOSIGNAL, SHUT_WR, F_GETFL] = [0x800, 0x80000, 0x4000, 1, 3];
const [SOL_SOCKET, SO_KEEPALIVE, SO_ACCEPTCONN, IPPROTO_TCP, TCP_NODELAY] = [1, 9, 30, 6, 1];
const [SOCK_DGRAM, SO_SNDBUF, SO_RCVBUF, IPPROTO_IPV6, IPV6_V6ONLY, SOL_UDP, UDP_SEGMENT] = [2, 7, 8, 41, 26, 17, 103];
const SOCKADDR_BYTES = 128;
/** The kernel takes this length for an IPv4 address too. */
export const SOCKADDR_IN6_BYTES = 28;
/** `struct epoll_event` in 32-bit words. It is packed on x86-64 alone. */
const [EVENT_WORDS, EVENT_DATA_WORD] = Deno.build.arch === "x86_64" ? [3, 1] : [4, 2];
/** The most sockets that one call of `epollReady` reports. The others are reported by the next. */
export const MAX_EVENTS = 1024;

// A result of type `ssize_t` is declared as `i32`, which holds any that Linux gives and needs no BigInt.
const SYMBOLS = {
  __errno_location: { parameters: [], result: "pointer" },
  accept4: { parameters: ["i32", "buffer", "buffer", "i32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  epoll_create1: { parameters: ["i32"], result: "i32" },
  epoll_ctl: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  epoll_wait: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  inet_ntop: { parameters: ["i32", "buffer", "buffer", "u32"], result: "pointer" },
  inet_pton: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  poll: { parameters: ["buffer", "usize", "i32"], result: "i32", nonblocking: true },
  recv: { parameters: ["i32", "buffer", "usize", "i32"], result: "i32" },
  recvmmsg: { parameters: ["i32", "buffer", "u32", "i32", "pointer"], result: "i32" },
  send: { parameters: ["i32", "buffer", "usize", "i32"], result: "i32" },
  sendmmsg: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  shutdown: { parameters: ["i32", "i32"], result: "i32" },
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  socketpair: { parameters: ["i32", "i32", "i32", "buffer"], result: "i32" },
  strerror: { parameters: ["i32"], result: "pointer" },
} as const satisfies Deno.ForeignLibraryInterface;

export interface Address {
  readonly ip: string;
  readonly port: number;
}

/** Where the bytes are in memory, for a structure that the kernel reads. Their owner must keep them alive. */
export function addressOf(bytes: Uint8Array | Uint32Array): number {
  return Number(Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes as Uint8Array<ArrayBuffer>)));
}

export class Libc {
  readonly #library = Deno.dlopen("libc.so.6", SYMBOLS);
  readonly #c = this.#library.symbols;
  /** A view of this thread's `errno`. It is read directly after the call that failed, before anything can change it. */
  readonly #errno = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(this.#c.__errno_location()!, 4));
  readonly #event = new Int32Array(EVENT_WORDS);
  readonly #events = new Int32Array(EVENT_WORDS * MAX_EVENTS);
  readonly #address = new Uint8Array(SOCKADDR_BYTES);
  readonly #addressText = new Uint8Array(SOCKADDR_BYTES);
  readonly #length = new Int32Array(1);
  readonly #on = Int32Array.of(1);

  /** Throws, with the reason, unless this system and this runtime behave as the tuned path expects. */
  static probe(): Libc {
    // Asking first keeps a program that embeds the server from being prompted.
    if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") {
      throw new Error("the tuned path needs --allow-ffi");
    }
    const libc = new Libc();
    try {
      libc.#tryOut();
      return libc;
    } catch (error) {
      libc.unload();
      throw error;
    }
  }

  /** Nothing may be called after this. */
  unload(): void {
    this.#library.close();
  }

  send(fd: number, bytes: Uint8Array): number {
    const sentBytes = this.#c.send(fd, bytes as Uint8Array<ArrayBuffer>, BigInt(bytes.length), MSG_NOSIGNAL);
    return sentBytes < 0 ? -this.#errno[0] : sentBytes;
  }

  /** Gives 0 once the peer has finished sending. */
  receive(fd: number, buffer: Uint8Array): number {
    const readBytes = this.#c.recv(fd, buffer as Uint8Array<ArrayBuffer>, BigInt(buffer.length), 0);
    return readBytes < 0 ? -this.#errno[0] : readBytes;
  }

  /** The new socket never blocks, and is closed in any child process, so a handler's sandbox does not inherit it. */
  accept(listenerFd: number): { readonly fd: number; readonly remoteIp: string } | number {
    this.#length[0] = SOCKADDR_BYTES;
    const fd = this.#c.accept4(listenerFd, this.#address, this.#length, NONBLOCK | CLOEXEC);
    if (fd < 0) return -this.#errno[0];
    // Only a socket that is already dead refuses these, and its first read will say so.
    this.#c.setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, this.#on, 4);
    this.#c.setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, this.#on, 4);
    return { fd, remoteIp: this.decodeAddress(this.#address)?.ip ?? "" };
  }

  /** Gives `undefined` for a descriptor that is not an IPv4 or IPv6 socket. */
  localAddress(fd: number): Address | undefined {
    this.#length[0] = SOCKADDR_BYTES;
    return this.#c.getsockname(fd, this.#address, this.#length) < 0 ? undefined : this.decodeAddress(this.#address);
  }

  /** Gives a UDP socket that never blocks, or `undefined` if the address is not numeric or cannot be bound. */
  bindUdp(address: Address, bufferBytes: number): number | undefined {
    const name = this.encodeAddress(address);
    const fd = name === undefined ? -1 : this.#c.socket(name[0], SOCK_DGRAM | NONBLOCK | CLOEXEC, 0);
    if (name === undefined || fd < 0) return undefined;
    if (name[0] === AF_INET6) this.#c.setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, Int32Array.of(0), 4);
    for (const option of [SO_SNDBUF, SO_RCVBUF]) {
      this.#c.setsockopt(fd, SOL_SOCKET, option, Int32Array.of(bufferBytes), 4);
    }
    return this.#c.bind(fd, name, name.length) === 0 ? fd : void this.close(fd);
  }

  /** Whether the kernel can cut one message into datagrams. One that cannot would send it whole. */
  canSegment(fd: number): boolean {
    return this.#c.setsockopt(fd, SOL_UDP, UDP_SEGMENT, Int32Array.of(0), 4) === 0;
  }

  /** Gives how many of the messages were sent. `headers` are those of a `MessageBatch`. */
  sendMessages(fd: number, headers: Uint32Array, count: number): number {
    const sentCount = this.#c.sendmmsg(fd, headers as Uint32Array<ArrayBuffer>, count, MSG_NOSIGNAL);
    return sentCount < 0 ? -this.#errno[0] : sentCount;
  }

  receiveMessages(fd: number, headers: Uint32Array, count: number): number {
    const readCount = this.#c.recvmmsg(fd, headers as Uint32Array<ArrayBuffer>, count, 0, null);
    return readCount < 0 ? -this.#errno[0] : readCount;
  }

  isListening(fd: number): boolean {
    const value = new Int32Array(1);
    this.#length[0] = value.byteLength;
    return this.#c.getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, value, this.#length) === 0 && value[0] === 1;
  }

  isNonBlocking(fd: number): boolean {
    return (Math.max(0, this.#c.fcntl(fd, F_GETFL)) & NONBLOCK) !== 0;
  }

  closeWrite(fd: number): void {
    this.#c.shutdown(fd, SHUT_WR);
  }

  close(fd: number): void {
    this.#c.close(fd);
  }

  /** Two connected local sockets. Throws if there are no descriptors left. */
  socketPair(): [number, number] {
    const fds = new Int32Array(2);
    if (this.#c.socketpair(AF_UNIX, SOCK_STREAM | NONBLOCK | CLOEXEC, 0, fds) < 0) throw this.error(-this.#errno[0]);
    return [fds[0], fds[1]];
  }

  /** Throws if there are no descriptors left. */
  epollCreate(): number {
    const fd = this.#c.epoll_create1(CLOEXEC);
    if (fd < 0) throw this.error(-this.#errno[0]);
    return fd;
  }

  epollControl(epollFd: number, operation: number, fd: number, interest: number): number {
    this.#event[0] = interest;
    this.#event[EVENT_DATA_WORD] = fd;
    return this.#c.epoll_ctl(epollFd, operation, fd, this.#event) < 0 ? -this.#errno[0] : 0;
  }

  /** The descriptors that are ready now. It does not wait. */
  epollReady(epollFd: number): number[] {
    const count = this.#c.epoll_wait(epollFd, this.#events, MAX_EVENTS, 0);
    const fds: number[] = [];
    for (let index = 0; index < count; index++) fds.push(this.#events[index * EVENT_WORDS + EVENT_DATA_WORD]);
    return fds;
  }

  /** Waits on another thread, which touches nothing but its own argument. A signal may resolve it early. */
  untilReadable(fd: number): Promise<unknown> {
    // One `struct pollfd`. The runtime keeps the array alive until the call returns.
    const request = new Int32Array(new ArrayBuffer(8));
    request.set([fd, Epoll.readable]);
    return this.#c.poll(request, 1n, -1);
  }

  /** `result` is what a call that failed has returned. */
  error(result: number): Error {
    return new Error(`${Deno.UnsafePointerView.getCString(this.#c.strerror(-result)!)} (os error ${-result})`);
  }

  /** Gives a `struct sockaddr`, or `undefined` if the address is not numeric. */
  encodeAddress({ ip, port }: Address): Uint8Array<ArrayBuffer> | undefined {
    const family = ip.includes(":") ? AF_INET6 : AF_INET;
    const name = new Uint8Array(new ArrayBuffer(SOCKADDR_IN6_BYTES));
    name.set([family, 0, port >> 8, port]);
    const text = new TextEncoder().encode(`${ip}\0`);
    return this.#c.inet_pton(family, text, name.subarray(family === AF_INET ? 4 : 8)) === 1 ? name : undefined;
  }

  decodeAddress(name: Uint8Array): Address | undefined {
    const [family, , portHigh, portLow] = name;
    if (family !== AF_INET && family !== AF_INET6) return undefined;
    const ipBytes = name.subarray(family === AF_INET ? 4 : 8) as Uint8Array<ArrayBuffer>;
    const text = this.#c.inet_ntop(family, ipBytes, this.#addressText, SOCKADDR_BYTES);
    return { ip: Deno.UnsafePointerView.getCString(text!), port: portHigh << 8 | portLow };
  }

  /** Passes two bytes between local sockets. That checks the constants, `errno`, and the layout of an event. */
  #tryOut(): void {
    const expect = (isAsExpected: boolean, call: string) => {
      if (!isAsExpected) throw new Error(`${call} does not behave as expected`);
    };
    using fds = new DisposableStack();
    const owned = (fd: number) => fds.adopt(fd, () => this.close(fd));
    const [near, far] = this.socketPair().map(owned);
    const epollFd = owned(this.epollCreate());
    const buffer = new Uint8Array(4);
    expect(this.receive(near, buffer) === -Errno.wouldBlock, "errno");
    expect(this.epollControl(epollFd, Epoll.add, near, Epoll.readable) === 0, "epoll_ctl");
    expect(this.epollControl(epollFd, Epoll.add, far, Epoll.writable) === 0, "epoll_ctl");
    expect(this.send(far, Uint8Array.of(1, 2, 3, 4).subarray(1, 3)) === 2, "send");
    expect(this.epollReady(epollFd).sort().join() === [near, far].sort().join(), "epoll_wait");
    expect(this.receive(near, buffer.subarray(1)) === 2 && buffer.join() === "0,2,3,0", "recv");
  }
}
