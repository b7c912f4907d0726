import { BackOff, sleep, unlessAborted } from "../../base/timers.ts";
import type { SandboxSettings } from "../../config/settings/sandbox_settings.ts";
import type { Instance, InstanceScript } from "../../core/apps/instance.ts";
import type { ApplicationScript, ScriptedFolder, Scripting } from "../../core/apps/script.ts";
import { realLocation } from "../../core/storage/disk.ts";
import type { FilePolicy } from "../../core/storage/library.ts";
import { type Log, messageOf } from "../../log/log.ts";
import { isSignedService } from "../asc/files/signed_service.ts";
import { dispatch, RequestError } from "../bridge/channel.ts";
import type { AscLaunch } from "../bridge/launch.ts";
import type { ToServer } from "../bridge/messages.ts";
import { Confinement } from "./confinement.ts";
import { findScript, type FoundScript, isUnicode } from "./find_script.ts";
import { HandlerLog } from "./handler_log.ts";
import { type HostServices, InstanceHost } from "./instance_host.ts";
import { gateReplacesKey, PUBLISH_GATE_NOTE, seemsToGatePublishing } from "./publish_gate.ts";
import { createQuotas } from "./quota.ts";
import { SandboxProcess } from "./sandbox_process.ts";
import type { ScriptRun } from "./script_run.ts";
import { watchSources } from "./source_watcher.ts";

const FIRST_RESTART_MS = 100;
const LAST_RESTART_MS = 5000;
/** What the process takes with no instance, and what the built-ins of one instance of an FMS script take. */
const PROCESS_BYTES = 64 * 2 ** 20;
const REALM_BYTES = 2 ** 20;

/** Runs the applications that have a script, each in a sandbox of its own. */
export function createScripting(isWatching: boolean): Scripting {
  return {
    async hasScript(name, folder, isStockService) {
      const script = await findScript(name, folder);
      return script !== undefined && !(isStockService && await isSignedService(script.path));
    },
    async open(application) {
      const { name, folder, sandbox } = application;
      const host = new ScriptHost(application, await Confinement.of(folder, sandbox.grants), isWatching);
      if (await seemsToGatePublishing(name, folder)) host.foundPublishGate();
      return host;
    },
  };
}

/** Keeps one application's process running while it has instances: it starts, restarts, reloads and ends it. */
class ScriptHost implements ApplicationScript {
  readonly filePolicy: FilePolicy;
  hasPublishGate = false;
  readonly #application: ScriptedFolder;
  readonly #confinement: Confinement;
  readonly #settings: SandboxSettings;
  readonly #log: Log;
  readonly #handlerLog: HandlerLog;
  readonly #services: HostServices;
  readonly #instances = new Set<InstanceHost>();
  readonly #runs = new Map<number, ScriptRun>();
  readonly #processes = new Set<SandboxProcess>();
  readonly #closed = new AbortController();
  readonly #watching: Promise<void> | undefined;

  #current: Promise<SandboxProcess> | undefined;
  #backOff = new BackOff(FIRST_RESTART_MS, LAST_RESTART_MS);
  #notBeforeMs = 0;
  #reloading: Promise<unknown> = Promise.resolve();

  constructor(application: ScriptedFolder, confinement: Confinement, isWatching: boolean) {
    const settings = application.sandbox;
    this.filePolicy = confinement.filePolicy;
    this.#application = application;
    this.#confinement = confinement;
    this.#settings = settings;
    this.#log = application.log;
    this.#handlerLog = new HandlerLog(this.#log);
    this.#services = {
      confinement,
      quotas: createQuotas(),
      gateMs: settings.gateMs,
      runs: this.#runs,
      foundPublishGate: () => this.foundPublishGate(),
      process: () => this.#current ??= this.#adopt(this.#launchAfterPause()),
      makeRoom: (process) => this.#makeRoom(process),
      stopped: (instance) => {
        this.#instances.delete(instance);
        if (this.#instances.size > 0) return;
        this.#current?.then((process) => process.retire(), () => {});
        this.#current = undefined;
      },
    };
    if (isWatching) {
      this.#watching = watchSources(application, this.#closed.signal, async () => void await this.reload());
    }
  }

  get processId(): number | undefined {
    return [...this.#processes].findLast(({ isRetired }) => !isRetired)?.id;
  }

  /** Tells the operator, once, that the publish key does not protect this application. */
  foundPublishGate(): void {
    if (!this.hasPublishGate && gateReplacesKey(this.#application.settings())) this.#log.info(PUBLISH_GATE_NOTE);
    this.hasPublishGate = true;
  }

  /** Reloads take turns. */
  reload(): Promise<boolean> {
    const reloading = this.#reloading.then(() => this.#reload());
    this.#reloading = reloading.catch(() => {});
    return reloading;
  }

  start(instance: Instance): InstanceScript {
    const host = new InstanceHost(instance, this.#services, this.#handlerLog.limited(instance.scriptLog));
    this.#instances.add(host);
    host.start();
    return host;
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await Promise.all([this.#watching, ...[...this.#processes].map((process) => process.retire())]);
    this.#handlerLog.flush();
  }

  /** Anyone can start an instance by naming it, and must not run the process out of memory, or fill it for long. */
  #makeRoom(process: SandboxProcess): Promise<void> | undefined {
    const most = Math.floor((this.#settings.memoryBytes - PROCESS_BYTES) / REALM_BYTES);
    if ([...this.#runs.values()].filter((run) => run.process === process).length < most) return undefined;
    const idle = this.#instances.values().find((instance) => instance.isIdle);
    if (idle === undefined) throw new RequestError(`${most} instances are in use, which is all that MaxMemory allows`);
    return idle.unload();
  }

  /** Makes a process the current one, and replaces it if it ends unasked. */
  #adopt(launching: Promise<SandboxProcess>): Promise<SandboxProcess> {
    const failed = (lastedMs: number) => {
      this.#notBeforeMs = performance.now() + this.#backOff.after(lastedMs);
      this.#current = undefined;
    };
    launching.then(async (process) => {
      const startMs = performance.now();
      const reason = await process.ended;
      if (process.isRetired || this.#current !== launching) return;
      this.#log.error(`The handler's process was stopped, and will be restarted: ${reason}`);
      failed(performance.now() - startMs);
      for (const instance of this.#instances) {
        instance.detach(false);
        instance.start();
      }
    }, () => this.#current === launching && failed(0));
    return launching;
  }

  async #launchAfterPause(): Promise<SandboxProcess> {
    const pauseMs = this.#notBeforeMs - performance.now();
    if (pauseMs > 0) await sleep(pauseMs, this.#closed.signal);
    return await this.#launch("The handler cannot be loaded, so clients are refused");
  }

  async #launch(failureText: string): Promise<SandboxProcess> {
    const confinement = this.#confinement;
    try {
      const script = await findScript(this.#application.name, confinement.folder);
      if (script === undefined) throw new Error("Its script has gone");
      await confinement.checkLinks();
      const asc = script.isAsc ? await this.#prepareAsc() : await this.#prepareModule(script);
      this.#closed.signal.throwIfAborted();
      const process = this.#spawn(asc);
      await process.load(script.path);
      return process;
    } catch (error) {
      if (!this.#closed.signal.aborted) this.#log.error(`${failureText}: ${messageOf(error)}`);
      throw new Error(failureText);
    }
  }

  async #prepareModule({ path, passedOver }: FoundScript): Promise<undefined> {
    if (passedOver !== undefined) this.#log.warning(`${passedOver} is not run, because ${path} comes first`);
    if (!await isUnicode(path)) {
      this.#log.warning(`${path} is not UTF-8, so its accents will be garbled: save it as UTF-8`);
    }
    const { grants, dataFolder } = this.#confinement;
    // A root that cannot be written is no reason not to run a handler that does not write.
    if (!grants.denyWrite) await Deno.mkdir(dataFolder).catch(() => {});
  }

  async #prepareAsc(): Promise<AscLaunch> {
    const libraryFolders: string[] = [];
    for (const { folder, isOperators } of this.#application.settings().script.libraryFolders) {
      const real = await realLocation(folder);
      const denial = this.filePolicy("read", real, isOperators);
      if (denial === undefined) libraryFolders.push(real);
      else this.#log.warning(`The script library ${folder} is left out: ${denial}`);
    }
    return { application: this.#application.name, libraryFolders };
  }

  #spawn(asc: AscLaunch | undefined): SandboxProcess {
    const log = this.#handlerLog.limited(this.#log);
    const process: SandboxProcess = new SandboxProcess(this.#confinement, this.#settings, {
      handle: (op, params, values) => {
        const run = this.#runs.get((params as { run: number }).run);
        if (run?.process === process) return dispatch<ToServer>(run.handlers, op, params, values);
        if (op !== "log") throw new Error("The instance has stopped");
        return dispatch<ToServer>({ log: ({ level, text }) => log[level](text) }, op, params, values);
      },
      onError: (error, op) => log.warning(`Cannot carry out the handler's ${op}: ${messageOf(error)}`),
    }, asc);
    this.#processes.add(process);
    process.ended.then(() => this.#processes.delete(process));
    return process;
  }

  /** The new version is loaded beside the old, which goes on running unless that succeeds. */
  async #reload(): Promise<boolean> {
    this.#backOff = new BackOff(FIRST_RESTART_MS, LAST_RESTART_MS);
    this.#notBeforeMs = 0;
    if (this.#instances.size === 0) return true;
    // Refreshing may unload the application, and unloading waits for this.
    await unlessAborted(this.#application.refresh(), this.#closed.signal);
    const next = await this.#launch("The edit cannot be loaded, so nothing has changed").catch(() => undefined);
    if (next === undefined) return false;
    if (this.#instances.size === 0) return await next.retire().then(() => true);
    const old = await this.#current?.catch(() => undefined);
    // Each instance says so again as it starts, if the new version still has a gate.
    this.hasPublishGate = false;
    if (await this.#handOver(next) || old === undefined) {
      await old?.retire();
      this.#log.info("Reloaded");
      return true;
    }
    await this.#handOver(old);
    await next.retire();
    this.#log.error("The edit does not start, so the version before it has been started again");
    return false;
  }

  /** Moves the instances to another process, and resolves to whether all that were running still are. */
  async #handOver(process: SandboxProcess): Promise<boolean> {
    const instances = [...this.#instances];
    const wasRunning = instances.map(({ isRunning }) => isRunning);
    const stopped = Promise.all(instances.map((instance) => instance.detach(true)));
    this.#current = this.#adopt(stopped.then(() => process));
    const isRunning = await Promise.all(instances.map((instance) => instance.start()));
    if (this.#instances.size === 0) await process.retire();
    return instances.every((instance, at) => isRunning[at] || !wasRunning[at] || !this.#instances.has(instance));
  }
}
