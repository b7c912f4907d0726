import { AsyncLocalStorage } from "node:async_hooks";
import type { Channel } from "../bridge/channel.ts";
import type { ToSandbox, ToServer, Verdict } from "../bridge/messages.ts";

export type Bridge = Channel<ToSandbox, ToServer>;

/** One start of one instance, as the parts of the handler API need it. */
export interface RunContext {
  readonly id: number;
  readonly bridge: Bridge;
  readonly gateMs: number;
  /** Cleared when it stops, so that an instance that has been unloaded costs nothing. */
  readonly timers: Set<unknown>;
}

/** A gate that is deciding. */
export interface Gate {
  readonly name: string;
  readonly clientId: string;
  isOpen: boolean;
  refuse(verdict: Omit<Verdict, "isAdmitted">): void;
}

/** Follows a handler's code through its awaits and timers, to tell whose log line or whose rejection something is. */
export const context = new AsyncLocalStorage<{ readonly run: RunContext; readonly gate?: Gate }>();

let lastId = 0;

/** Names a job, an object or a connection across the bridge. */
export function nextId(): number {
  return ++lastId;
}

export function checkText(value: unknown, what: string): string {
  if (typeof value !== "string") throw new TypeError(`${what} must be a string`);
  return value;
}
