/** Larger datagrams are dropped as they arrive. Media protocols keep theirs within an Ethernet frame. */
export const MAX_DATAGRAM_BYTES = 2048;
/** While this much waits for the network, further datagrams are dropped, as the network itself would drop them. */
export const MAX_UNSENT_BYTES = 16 * 1024 * 1024;
/** What we ask of the kernel in each direction, so that a keyframe's burst fits. It may grant less. */
export const SOCKET_BUFFER_BYTES = 4 * 1024 * 1024;

export interface UdpAddress {
  /** An IPv4 address is never in its IPv6 form. */
  readonly ip: string;
  readonly port: number;
}

/** `bytes` is only lent: it may be changed in place, and must be copied to be kept. */
export type DatagramHandler = (bytes: Uint8Array, from: UdpAddress) => void;

/** A bound UDP port. */
export interface UdpSocket {
  readonly address: UdpAddress;
  /** Starts handing over datagrams. What the handler throws is logged, and costs only that datagram. */
  receive(handler: DatagramHandler): void;
  /**
   * Copies the bytes, and never fails. The datagrams of one turn leave together, most cheaply when those for one address
   * follow each other, are equally long, and name it with the same object.
   */
  send(bytes: Uint8Array, to: UdpAddress): void;
  /** What was sent before this still leaves. */
  close(): void;
}
