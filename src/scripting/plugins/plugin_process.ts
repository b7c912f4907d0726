import * as v from "valibot";
import { Refusal } from "../../base/refusal.ts";
import { BackOff, withDeadline } from "../../base/timers.ts";
import type { SandboxSettings } from "../../config/settings/sandbox_settings.ts";
import { getLog, type Log, messageOf } from "../../log/log.ts";
import { dispatch } from "../bridge/channel.ts";
import type { ToServer } from "../bridge/messages.ts";
import type { Confinement } from "../host/confinement.ts";
import { HandlerLog } from "../host/handler_log.ts";
import { SandboxProcess } from "../host/sandbox_process.ts";
import { type Answer, answer, type PluginKind, type Question } from "./question.ts";

const FIRST_RESTART_MS = 100;
const LAST_RESTART_MS = 5000;

/** One plug-in in its own sandbox. If the sandbox ends, it is restarted when the plug-in is next needed. */
export class PluginProcess {
  readonly log: Log;
  readonly #kind: PluginKind;
  readonly #path: string;
  readonly #confinement: Confinement;
  readonly #settings: SandboxSettings;
  readonly #handlerLog: HandlerLog;
  readonly #backOff = new BackOff(FIRST_RESTART_MS, LAST_RESTART_MS);
  #current: Promise<SandboxProcess> | undefined;
  #newest: SandboxProcess | undefined;
  #notBeforeMs = 0;

  constructor(kind: PluginKind, path: string, confinement: Confinement, settings: SandboxSettings) {
    const log = getLog(`plugins/${kind}`);
    this.#kind = kind;
    this.#path = path;
    this.#confinement = confinement;
    this.#settings = settings;
    this.#handlerLog = new HandlerLog(log);
    this.log = this.#handlerLog.limited(log);
  }

  /** Starts it before the first client, so that a mistake shows at once. */
  start(): void {
    this.#current ??= this.#launch();
    this.#current.catch(() => {});
  }

  /** Rejects with a `Refusal` if the plug-in fails in any way. */
  async ask(question: Omit<Question, "kind">, args: readonly unknown[] = []): Promise<Answer> {
    const { gateMs } = this.#settings;
    try {
      if (performance.now() >= this.#notBeforeMs) this.start();
      const process = await this.#current ?? fail("It is not running");
      const asking = process.bridgeForClients.request("ask", { ...question, kind: this.#kind }, args);
      const late = () => {
        this.log.error(`The plug-in did not answer within ${gateMs / 1000} s (MaxGateTime), so the request is refused`);
        return new Error("It is late");
      };
      const given = await withDeadline(asking, gateMs, late);
      if (v.is(answer, given)) return given;
      this.log.error("The plug-in's answer is malformed, so the request is refused");
      throw new Error("It is malformed");
    } catch {
      throw new Refusal("failed", `The ${this.#kind} plug-in has failed; the server's log says why.`);
    }
  }

  async close(): Promise<void> {
    this.#notBeforeMs = Infinity;
    await this.#newest?.retire();
    await this.#current?.catch(() => {});
    this.#handlerLog.flush();
  }

  async #launch(): Promise<SandboxProcess> {
    const startMs = performance.now();
    const stopped = (problem: string) => {
      this.#current = undefined;
      if (this.#notBeforeMs === Infinity) return;
      this.log.error(problem);
      this.#notBeforeMs = performance.now() + this.#backOff.after(performance.now() - startMs);
    };
    try {
      await this.#confinement.checkLinks();
      if (!this.#confinement.grants.denyWrite) await Deno.mkdir(this.#confinement.dataFolder).catch(() => {});
      if (this.#notBeforeMs === Infinity) fail("The server is stopping");
      const process = this.#newest = new SandboxProcess(this.#confinement, this.#settings, {
        handle: (op, params, values) =>
          dispatch<ToServer>({ log: ({ level, text }) => this.log[level](text) }, op, params, values),
        onError: (error, op) => this.log.warning(`Cannot carry out the plug-in's ${op}: ${messageOf(error)}`),
      });
      await process.load(this.#path);
      process.ended.then((reason) => stopped(`The plug-in's process was stopped, and will be restarted: ${reason}`));
      return process;
    } catch (error) {
      stopped(`The plug-in cannot be loaded, so its requests are refused: ${messageOf(error)}`);
      throw error;
    }
  }
}

function fail(message: string): never {
  throw new Error(message);
}
