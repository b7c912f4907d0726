import { types } from "node:util";
import type { InferOutput } from "valibot";
import type { LogLevel } from "../../../log/log.ts";
import { type StatusLevel, statusObject } from "../../../protocols/rtmp/wire/command.ts";
import type { AscSettings } from "../../bridge/asc_messages.ts";
import { RequestError } from "../../bridge/channel.ts";
import type { ToServer } from "../../bridge/messages.ts";
import type { RunContext } from "../../sandbox/context.ts";
import { log } from "../../sandbox/reporting.ts";
import { HELPERS } from "../dialect/translate.ts";
import { MISSING_GLOBALS, MISSING_METHODS } from "../missing.ts";
import { positionsOf, type SourcePosition } from "./engine_traits.ts";
import { type ClassMembers, NativeClass } from "./native_class.ts";
import { isFunction, isObject, Realm, type ScriptObject } from "./realm.ts";
import { Values } from "./values.ts";

/** The value that a script's code returned, or `undefined` if it threw. */
export type Outcome = { readonly value: unknown } | undefined;

type Params<Op extends keyof ToServer> = Omit<InferOutput<ToServer[Op]>, "run">;

const MAX_FRAMES = 8;

/**
 * What the classes of one instance's script share: its realm, its requests to the server, and safe ways to call its
 * code.
 */
export class Environment {
  readonly realm: Realm = new Realm();
  readonly values: Values = new Values(this.realm);
  /** It becomes the script's `application`. */
  readonly application: ScriptObject = this.realm.object();
  readonly #stopped = new AbortController();
  readonly #sourceLine: (file: string, line: number) => string;
  #isReporting = false;
  #isEntered = false;

  constructor(
    readonly run: RunContext,
    readonly settings: AscSettings,
    sourceLine: (file: string, line: number) => string,
  ) {
    this.#sourceLine = sourceLine;
  }

  get stopped(): AbortSignal {
    return this.#stopped.signal;
  }

  /** No more of the script's code runs after this. */
  stop(): void {
    this.#stopped.abort();
  }

  defineClass<State extends object>(name: string, members: ClassMembers<State>): NativeClass<State> {
    return new NativeClass(this.realm, name, members);
  }

  tell<Op extends keyof ToServer>(op: Op, params: Params<Op>, values?: readonly unknown[]): void {
    this.run.bridge.tell(op, this.#inRun(params), values);
  }

  request<Op extends keyof ToServer>(op: Op, params: Params<Op>, values?: readonly unknown[]): Promise<unknown> {
    return this.run.bridge.request(op, this.#inRun(params), values);
  }

  /** Blocks, as FMS's call does. Throws a `RequestError` if the server cannot do it. */
  wait<Op extends keyof ToServer>(op: Op, params: Params<Op>, values?: readonly unknown[]): unknown {
    return this.run.bridge.requestNow(op, this.#inRun(params), values);
  }

  /** Like `wait`, for calls that fail without an exception in FMS. On failure it warns, and returns `undefined`. */
  tryWait<Op extends keyof ToServer>(what: string, op: Op, params: Params<Op>): unknown {
    try {
      return this.wait(op, params);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      return this.warn(`${what} failed: ${error.message}`);
    }
  }

  measure(what: Params<"measure">["what"], name: unknown, key?: unknown): unknown {
    const virtualKey = key ? String(key) : undefined;
    return this.tryWait(`Finding a stream's ${what}`, "measure", { stream: String(name), virtualKey, what });
  }

  /** Passes a call's answer to the script's responder. A failure goes to `owner` if the responder has no `onStatus`. */
  respond(responder: ScriptObject, answer: Promise<unknown>, owner?: ScriptObject): void {
    answer.then((value) => this.deliver(responder, "onResult", value), ({ message, info }: RequestError) => {
      const status = info ?? statusObject("error", "NetConnection.Call.Failed", message);
      this.status(this.#hasStatusHandler(responder) ? responder : owner, status);
    });
  }

  /** Runs a script's code, for no longer than `MaxTimeOut`. */
  enter<T>(work: () => T): T {
    const { callTimeoutMs } = this.settings;
    if (this.#isEntered || !(callTimeoutMs > 0 && callTimeoutMs < 2 ** 31)) return work();
    this.#isEntered = true;
    const wasReporting = this.#isReporting;
    try {
      return this.realm.within(callTimeoutMs, work);
    } finally {
      this.#isEntered = false;
      // Code that times out skips its `finally` blocks, so the flag is restored here.
      this.#isReporting = wasReporting;
    }
  }

  /** Runs a script's code. If that throws, the error is logged and the result is `undefined`. */
  attempt(where: string, work: () => unknown): Outcome {
    if (this.stopped.aborted) return undefined;
    try {
      return { value: this.enter(work) };
    } catch (error) {
      const [position] = positionsOf(error);
      this.log("error", `${where} failed: ${describe(error)}`);
      this.#report("error", "Application.Script.Error", headline(error), position);
    }
  }

  /** Calls an event's handler, if the script has set one. */
  emit(target: ScriptObject, event: string, ...args: unknown[]): Outcome {
    return this.attempt(event, () => {
      const handler = target[event];
      return isFunction(handler) ? Reflect.apply(handler, target, args) : undefined;
    });
  }

  /** Like `emit`, but first converts the arguments from AMF values. */
  deliver(target: unknown, event: string, ...args: unknown[]): void {
    if (!isObject(target)) return;
    this.attempt(event, () => this.emit(target, event, ...this.values.listToScript(args)));
  }

  /** Calls the target's `onStatus`, or the application's if the target has none. */
  status(target: unknown, info: unknown): void {
    this.deliver(this.#hasStatusHandler(target) ? target : this.application, "onStatus", info);
  }

  /** Runs `work` after the script's current call has returned, because in FMS no handler interrupts another. */
  later(work: () => void): void {
    queueMicrotask(() => this.attempt("An event", work));
  }

  log(level: LogLevel, text: string): void {
    if (!this.stopped.aborted) log(level, text);
  }

  /** Reports that something the script asked for has failed, without throwing. */
  warn(text: string): void {
    const [position] = positionsOf(new Error());
    this.log("warning", position === undefined ? text : `${position.file}, line ${position.line}: ${text}`);
    this.#report("warning", "Application.Script.Warning", text, position);
  }

  #inRun<Op extends keyof ToServer>(params: Params<Op>): InferOutput<ToServer[Op]> {
    return { ...params, run: this.run.id } as InferOutput<ToServer[Op]>;
  }

  #hasStatusHandler(target: unknown): unknown {
    return this.attempt("onStatus", () => isObject(target) && isFunction(target.onStatus))?.value;
  }

  #report(level: StatusLevel, code: string, description: string, position: SourcePosition | undefined): void {
    if (this.#isReporting) return;
    this.#isReporting = true;
    this.deliver(
      this.application,
      "onStatus",
      statusObject(level, code, description, {
        filename: position?.file,
        lineno: position?.line,
        linebuf: position && this.#sourceLine(position.file, position.line),
      }),
    );
    this.#isReporting = false;
  }
}

/** Describes what a script threw, with only the script's own stack frames. */
export function describe(error: unknown): string {
  const frames = positionsOf(error).slice(0, MAX_FRAMES).map(({ file, line }) => `\n    at ${file}, line ${line}`);
  return headline(error) + frames.join("");
}

function headline(error: unknown): string {
  let text: string;
  try {
    text = types.isNativeError(error) || !isObject(error) ? String(error) : String(error.message ?? error);
  } catch {
    return "an object that cannot be shown";
  }
  const [, name, problem] = /: (\w+) is not (defined|a function)$/.exec(text) ?? [];
  const remedy = (problem === "defined" ? MISSING_GLOBALS : MISSING_METHODS).get(name);
  const plain = text.replaceAll(`${HELPERS}.method(...).`, "").replaceAll(`${HELPERS}.get(...).`, "");
  return remedy === undefined ? plain : `${plain}: ${remedy}`;
}
