import { type Command, commandMessage, notice, statusObject } from "../wire/command.ts";
import type { Message } from "../wire/message.ts";
import type { Methods } from "./connection.ts";
import { findMethod } from "./methods.ts";

/** Runs a method that the server calls. Resolves to `undefined` if there is none of that name. */
export type CallRunner = (method: string, args: readonly unknown[]) => Promise<{ readonly value: unknown } | undefined>;

const MAX_CALLS_IN_PROGRESS = 1000;

export function runnerOf(methods: Methods | undefined): CallRunner {
  return async (name, args) => {
    const method = findMethod(methods, name);
    return method && { value: await method(args) };
  };
}

/** Answers the calls that a server makes to a client. */
export class IncomingCalls {
  readonly #run: CallRunner | undefined;
  readonly #send: (message: Message) => void;
  #inProgress = 0;

  constructor(run: CallRunner | undefined, send: (message: Message) => void) {
    this.#run = run;
    this.#send = send;
  }

  /** It never rejects. */
  async answer({ name, transactionId, args }: Command): Promise<void> {
    const reply = (command: Command) => {
      if (transactionId !== 0) this.#send(commandMessage(0, { ...command, transactionId }));
    };
    const fail = (description: string) =>
      reply(notice("_error", statusObject("error", "NetConnection.Call.Failed", description)));
    try {
      if (++this.#inProgress > MAX_CALLS_IN_PROGRESS) {
        return fail(`${MAX_CALLS_IN_PROGRESS} calls are in progress, which is the limit.`);
      }
      const outcome = await this.#run?.(name, args);
      if (outcome === undefined) fail(`Method not found (${name}).`);
      else reply(notice("_result", outcome.value));
    } catch {
      fail(`Failed to execute method (${name}).`);
    } finally {
      this.#inProgress--;
    }
  }
}
