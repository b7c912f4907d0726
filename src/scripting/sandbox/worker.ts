import type { Application } from "../api.ts";
import { Channel, dispatch, type Handlers } from "../bridge/channel.ts";
import type { Launch } from "../bridge/launch.ts";
import { Mailbox } from "../bridge/mailbox.ts";
import { type StreamState, TO_SANDBOX, type ToSandbox } from "../bridge/messages.ts";
import { askPlugin } from "../plugins/ask.ts";
import { type Bridge, context, type RunContext } from "./context.ts";
import { guardFiles } from "./file_guard.ts";
import { createInstance } from "./handler/instance.ts";
import { guardImports } from "./import_guard.ts";
import { lockDown } from "./lockdown.ts";
import { captureOutput, describe, report } from "./reporting.ts";
import type { RunningInstance, Runtime } from "./runtime.ts";
import { clearTimers, scopeTimers } from "./timers.ts";

/** The worker in which an application's handlers run. Standard input and output are its bridge to the server. */

const READ_BYTES = 64 * 1024;
/**
 * Messages that are handled even during a blocking request. They run no script code, and keep the copies of shared
 * objects as current as the answer that the script is waiting for.
 */
const URGENT = new Set(["objectChanged", "objectCleared", "objectTaken"]);

const { stdin, stdout } = Deno;
const scope = globalThis as unknown as { readonly name: string; postMessage(message: unknown): void };
const tellSupervisor = scope.postMessage.bind(scope);
const launch: Launch = JSON.parse(scope.name);
const mailbox = launch.asc && new Mailbox();
const runs = new Map<number, { readonly run: RunContext; readonly handlers: RunningInstance["handlers"] }>();
let main: (app: Application) => unknown;
let isDraining = false;

const modules: Runtime = {
  async load(scriptUrl) {
    main = (await described(() => import(scriptUrl))).default;
    if (typeof main !== "function") {
      throw new Error(`${scriptUrl} must export a function as its default: export default function (app) { ... }`);
    }
  },
  create(run, facts) {
    const { app, handlers } = createInstance(run, facts);
    return { handlers, start: () => described(() => main(app)) };
  },
};

// Imported only where they are needed, so that other applications do not pay for their parser.
const runtime = launch.asc
  ? new (await import("../asc/runtime/asc_runtime.ts")).AscRuntime(launch, launch.asc)
  : launch.isCheck
  ? (await import("./syntax.ts")).syntaxChecker
  : modules;

const ownHandlers: Partial<Handlers<ToSandbox>> = {
  ping() {},
  load: ({ scriptUrl }) => runtime.load(scriptUrl),
  ask: (question, args) => askPlugin(main, question, args),
  async start({ run: id, application, instance, isRollback }, [settings, streams = []]) {
    const run: RunContext = { id, bridge, gateMs: launch.gateMs, timers: new Set() };
    const { handlers, start } = runtime.create(run, {
      application,
      instance,
      isRollback,
      settings,
      streams: streams as StreamState[],
    });
    runs.set(id, { run, handlers });
    await context.run({ run }, start);
  },
  end(params) {
    const entry = runs.get(params.run);
    runs.delete(params.run);
    entry?.handlers.end?.(params, []);
    if (entry !== undefined) clearTimers(entry.run);
  },
};

const bridge: Bridge = new Channel({
  incoming: TO_SANDBOX,
  handle(op, params, values) {
    if (op in ownHandlers) return dispatch(ownHandlers, op, params, values);
    const entry = runs.get((params as { run: number }).run);
    if (entry === undefined) throw new Error("The instance has stopped");
    return context.run({ run: entry.run }, () => dispatch<ToSandbox>(entry.handlers, op, params, values));
  },
  // Blocking on purpose: a handler that sends faster than the server reads is held back, and nothing piles up.
  write(bytes) {
    try {
      for (let written = 0; written < bytes.length;) written += stdout.writeSync(bytes.subarray(written));
    } catch {
      tellSupervisor("exit");
    }
  },
  onError(error, op, params) {
    const run = runs.get((params as { run: number }).run)?.run;
    if (run !== undefined) context.run({ run }, () => report(`Cannot finish ${op}`, error));
  },
  blocking: mailbox && {
    isUrgent: (op) => URGENT.has(op),
    read() {
      // Messages that arrive with the answer are handled right after it, and not only when the server next writes.
      if (!isDraining) queueMicrotask(drain);
      return mailbox.takeNow();
    },
  },
});

captureOutput(bridge, launch.write.length === 0);
scopeTimers();
await guardFiles(launch.read[0]);
guardImports(launch.read, launch.dataFolder);
lockDown();
tellSupervisor(mailbox?.memory ?? "ready");
(mailbox ? serveFrom(mailbox) : serve()).finally(() => tellSupervisor("exit"));

async function serve(): Promise<void> {
  const buffer = new Uint8Array(READ_BYTES);
  for (let readBytes; (readBytes = await stdin.read(buffer)) !== null;) {
    bridge.push(buffer.slice(0, readBytes));
    while (bridge.step());
  }
}

async function serveFrom(mailbox: Mailbox): Promise<void> {
  // This timer keeps the worker alive, which waiting on shared memory does not do.
  setInterval(() => {}, 2 ** 30);
  for (;; await mailbox.filled()) {
    const bytes = mailbox.take();
    if (bytes !== undefined) bridge.push(bytes);
    await drain();
  }
}

/** Yields after each message, so that a script sees an answer before the message that followed it. */
async function drain(): Promise<void> {
  if (isDraining) return;
  isDraining = true;
  while (bridge.step()) await null;
  isDraining = false;
}

async function described<T>(work: () => T): Promise<Awaited<T>> {
  try {
    return await work();
  } catch (error) {
    throw new Error(describe(error));
  }
}
