import type { Handlers } from "../bridge/channel.ts";
import type { StreamState, ToSandbox } from "../bridge/messages.ts";
import type { RunContext } from "./context.ts";

export interface InstanceFacts {
  readonly application: string;
  readonly instance: string;
  readonly isRollback: boolean;
  readonly settings: unknown;
  readonly streams: readonly StreamState[];
}

/** One run of a script: its handlers for the server's messages, and the function that starts it. */
export interface RunningInstance {
  readonly handlers: Partial<Handlers<ToSandbox>>;
  /** Throws an error whose message is fit for the log. */
  start(): unknown;
}

/** What runs one kind of script in the worker. */
export interface Runtime {
  /** Throws an error whose message is fit for the log. */
  load(scriptUrl: string): unknown;
  create(run: RunContext, facts: InstanceFacts): RunningInstance;
}
