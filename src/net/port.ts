import type { Socket } from "./sockets.ts";

/** Running out of descriptors fails every accept at once; without a pause that would spin. */
export const ACCEPT_RETRY_MS = 250;

/** A bound TCP port. */
export interface Port {
  readonly number: number;
  /** Starts handing over connections. After `onError` it goes on trying. */
  accept(adopt: (socket: Socket, remoteIp: string, localIp: string) => void, onError: (error: unknown) => void): void;
  close(): void;
}
