import { AsyncLocalStorage } from "node:async_hooks";
import type { Channel } from "../bridge/channel.ts";
import type { ToSandbox, ToServer, Verdict } from "../bridge/messages.ts";
import type { HeldActions } from "./handler/held_actions.ts";

export type Bridge = Channel<ToSandbox, ToServer>;

/** What the handler API needs to know about a run, which is one instance from its start to its stop. */
export interface RunContext {
  readonly id: number;
  readonly bridge: Bridge;
  readonly gateMs: number;
  /** These are cleared when the run stops, so that an unloaded instance costs nothing. */
  readonly timers: Set<unknown>;
}

/** A gate that is deciding. */
export interface Gate {
  readonly name: string;
  readonly clientId: string;
  isOpen: boolean;
  refuse(verdict: Omit<Verdict, "isAdmitted">): void;
}

/** What the code that is running now was called from. */
export interface Origin {
  readonly run: RunContext;
  readonly gate?: Gate;
  /** Set in `onPublish`. */
  readonly held?: HeldActions;
  /** Set in `onLive`. `isOpen` is false once its listeners have finished. */
  readonly onLive?: { readonly key: string; isOpen: boolean };
}

/** Follows a handler's code through awaits and timers, to tell what a log line, a rejection or a job belongs to. */
export const context = new AsyncLocalStorage<Origin>();

let lastId = 0;

/** A new id by which both sides of the bridge refer to a job, a shared object or a connection. */
export function nextId(): number {
  return ++lastId;
}

export function checkText(value: unknown, what: string): string {
  if (typeof value !== "string") throw new TypeError(`${what} must be a string`);
  return value;
}

/** Warns of an option that the method does not have. It does not throw, because a released handler may pass one. */
export function checkOptions(options: object | undefined, method: string, known: readonly string[]): void {
  const unknown = Object.keys(options ?? {}).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  console.warn(`${method} has no option ${JSON.stringify(unknown)}; it has ${known.join(", ")}`);
}
