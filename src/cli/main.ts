import { exit, printError } from "../log/terminal.ts";
import manifest from "../../deno.json" with { type: "json" };
import { messageOf, printable } from "../log/log.ts";
import { SANDBOX_FLAG, WORKER_FLAG } from "../packaging.ts";
import { supervise } from "../scripting/sandbox/supervisor.ts";
import { call } from "./call.ts";
import { init, newApplication } from "./scaffold.ts";
import { serve } from "./serve.ts";
import { sign } from "./sign.ts";
import { USAGE, UsageError } from "./usage.ts";
import { user } from "./user.ts";
import { work } from "./work.ts";

/** The exit status is 0, 1 for a failure, or 2 for wrong usage. */
export async function main(args: readonly string[]): Promise<void> {
  if (args[0] === SANDBOX_FLAG) return supervise(args[1]);
  try {
    await (args[0] === WORKER_FLAG ? work() : run(args));
    await exit(0);
  } catch (error) {
    const isUsage = error instanceof UsageError;
    printError(`afterglow: ${printable(messageOf(error))}${isUsage ? "; see afterglow --help." : ""}`);
    await exit(isUsage ? 2 : 1);
  }
}

async function run(args: readonly string[]): Promise<void> {
  const [command = "serve", ...rest] = args[0]?.startsWith("-") ? ["serve", ...args] : args;
  const flags = command === "call" ? rest.slice(0, 1) : rest;
  if (command === "help" || flags.includes("--help") || flags.includes("-h")) console.log("%s", USAGE);
  else if (flags.includes("--version") || flags.includes("-V")) console.log(`afterglow ${manifest.version}`);
  else if (command === "serve") await serve(rest, manifest.version);
  else if (command === "init") await init(rest);
  else if (command === "new") await newApplication(rest);
  // These two bring a JavaScript parser with them, which a server should not pay for at every start.
  else if (command === "check") await (await import("./check.ts")).check(rest);
  else if (command === "far") await (await import("./far.ts")).far(rest);
  else if (command === "user") await user(rest);
  else if (command === "sign") await sign(rest);
  else if (command === "call") await call(rest);
  else throw new UsageError(`There is no command ${JSON.stringify(command)}`);
}
