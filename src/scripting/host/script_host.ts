import { BackOff, sleep, unlessAborted } from "../../base/timers.ts";
import type { SandboxSettings } from "../../config/settings/sandbox_settings.ts";
import type { Instance, InstanceScript } from "../../core/apps/instance.ts";
import type { ApplicationScript, ScriptedFolder, Scripting } from "../../core/apps/script.ts";
import { realLocation } from "../../core/storage/disk.ts";
import type { FilePolicy } from "../../core/storage/library.ts";
import { type Log, messageOf } from "../../log/log.ts";
import { dispatch, RequestError } from "../bridge/channel.ts";
import type { AscLaunch, Launch } from "../bridge/launch.ts";
import type { ToServer } from "../bridge/messages.ts";
import { Confinement } from "./confinement.ts";
import { findScript, type FoundScript, isUnicode } from "./find_script.ts";
import { HandlerLog } from "./handler_log.ts";
import { type HostServices, InstanceHost } from "./instance_host.ts";
import { gateReplacesKey, PUBLISH_GATE_NOTE, seemsToGatePublishing } from "./publish_gate.ts";
import { createQuotas } from "./quota.ts";
import { SandboxProcess } from "./sandbox_process.ts";
import type { ScriptRun } from "./script_run.ts";
import { fingerprintOfSources, watchSources } from "./source_watcher.ts";

const FIRST_RESTART_MS = 100;
const LAST_RESTART_MS = 5000;
/** What the process takes with no instance, and what the built-ins of one instance of an FMS script take. */
const PROCESS_BYTES = 64 * 2 ** 20;
const REALM_BYTES = 2 ** 20;

/** Syntax checks take turns across all applications, since each starts a process. */
let checking: Promise<unknown> = Promise.resolve();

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
  reloadFailure: string | undefined;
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
  #examining: Promise<void> | undefined;
  #failure: string | undefined;
  /** The fingerprint of the sources that were last loaded or checked. */
  #triedSources: string | undefined;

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
      // One instance may fail for reasons of its own, which is not the application's failure while others run.
      started: (failure) => void (this.#failure = this.#isRunning ? undefined : failure),
      // With no process, the next start reads the files anyway.
      recover: () => this.failure === undefined || this.processId === undefined ? undefined : this.examine(),
      stopped: (instance) => {
        this.#instances.delete(instance);
        if (this.#instances.size > 0) return;
        this.#failure ??= this.reloadFailure;
        this.reloadFailure = undefined;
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

  get failure(): string | undefined {
    return this.#isRunning ? undefined : this.#failure;
  }

  get #isRunning(): boolean {
    return this.#instances.values().some(({ isRunning }) => isRunning);
  }

  examine(): Promise<void> {
    const isInDoubt = () => this.#instances.size === 0 || this.failure !== undefined;
    const examine = async () => {
      if (isInDoubt() && await fingerprintOfSources(this.#application) !== this.#triedSources && isInDoubt()) {
        await this.reload();
      }
    };
    return this.#examining ??= examine().finally(() => this.#examining = undefined);
  }

  /** Tells the operator, once, that the publish key does not protect this application. */
  foundPublishGate(): void {
    if (!this.hasPublishGate && gateReplacesKey(this.#application.settings())) this.#log.info(PUBLISH_GATE_NOTE);
    this.hasPublishGate = true;
  }

  /** Reloads take turns. */
  reload(): Promise<string | undefined> {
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
    const process = await this.#launch("The handler cannot be loaded, so clients are refused");
    this.reloadFailure = undefined;
    return process;
  }

  /** If the script cannot be loaded, this logs `failureText` with the cause, and rejects with the cause alone. */
  async #launch(failureText: string, isCheck = false): Promise<SandboxProcess> {
    const confinement = this.#confinement;
    try {
      this.#triedSources = await fingerprintOfSources(this.#application);
      const script = await findScript(this.#application.name, confinement.folder);
      if (script === undefined) throw new Error("Its script has gone");
      await confinement.checkLinks();
      if (!script.isAsc && !isCheck) await this.#prepareModule(script);
      const asc = script.isAsc ? await this.#prepareAsc() : undefined;
      this.#closed.signal.throwIfAborted();
      const process = this.#spawn({ asc, isCheck });
      await process.load(script.path);
      return process;
    } catch (error) {
      if (!this.#closed.signal.aborted) this.#log.error(`${failureText}: ${messageOf(error)}`);
      throw new Error(messageOf(error));
    }
  }

  async #prepareModule({ path, passedOver }: FoundScript): Promise<void> {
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

  #spawn(kind: Pick<Launch, "asc" | "isCheck">): SandboxProcess {
    const log = this.#handlerLog.limited(this.#log);
    const process: SandboxProcess = new SandboxProcess(this.#confinement, this.#settings, {
      handle: (op, params, values) => {
        const run = this.#runs.get((params as { run: number }).run);
        if (run?.process === process) return dispatch<ToServer>(run.handlers, op, params, values);
        if (op !== "log") throw new Error("The instance has stopped");
        return dispatch<ToServer>({ log: ({ level, text }) => log[level](text) }, op, params, values);
      },
      onError: (error, op) => log.warning(`Cannot carry out the handler's ${op}: ${messageOf(error)}`),
    }, kind);
    this.#processes.add(process);
    // It runs no instance, so it is never the application's process.
    if (kind.isCheck) process.isRetired = true;
    process.ended.then(() => this.#processes.delete(process));
    return process;
  }

  /** The new version is loaded beside the old, which goes on running unless that succeeds. Resolves to why it does not. */
  async #reload(): Promise<string | undefined> {
    this.#backOff = new BackOff(FIRST_RESTART_MS, LAST_RESTART_MS);
    this.#notBeforeMs = 0;
    if (this.#instances.size === 0) return await this.#checkSyntax();
    // Refreshing may unload the application, and unloading waits for this.
    await unlessAborted(this.#application.refresh(), this.#closed.signal);
    const next = await this.#launch("The edit cannot be loaded, so nothing has changed").catch(messageOf);
    const failure = typeof next === "string" ? next : await this.#switchTo(next);
    this.reloadFailure = this.#isRunning ? failure : undefined;
    this.#failure = this.#isRunning ? undefined : failure;
    return failure;
  }

  /**
   * With no instance, nothing of the script may run, so only its syntax can be checked. That is done in a sandbox too,
   * because a hostile source could crash the parser.
   */
  async #checkSyntax(): Promise<string | undefined> {
    const sourcesBefore = this.#triedSources;
    const check = checking.then(async () => {
      this.#closed.signal.throwIfAborted();
      await (await this.#launch("The handler cannot be loaded, so clients will be refused", true)).retire();
    }).then(() => undefined, messageOf);
    checking = check;
    // Sources that have failed as they ran are not cleared by having the right syntax.
    const failure = await check ?? (this.#triedSources === sourcesBefore ? this.#failure : undefined);
    // An instance that has started meanwhile knows better.
    if (this.#instances.size === 0) this.#failure = failure;
    return failure;
  }

  /** Resolves to why the new version does not run. If the old one was running, it is then started again. */
  async #switchTo(next: SandboxProcess): Promise<string | undefined> {
    if (this.#instances.size === 0) return await next.retire().then(() => undefined);
    const old = await this.#current?.catch(() => undefined);
    // Each instance says so again as it starts, if the new version still has a gate.
    this.hasPublishGate = false;
    const instances = [...this.#instances];
    const wereRunning = instances.filter(({ isRunning }) => isRunning);
    // The clients that the new version does not admit stay connected, until it is known that the new version stays.
    using trials = new DisposableStack();
    for (const instance of instances) trials.defer(instance.beginTrial());
    await this.#handOver(next);
    const judged = wereRunning.length > 0 ? wereRunning : instances;
    const failures = await Promise.all(judged.map((instance) => instance.trialFailure()));
    const failure = failures.find((failure, at) => failure !== undefined && this.#instances.has(judged[at]));
    if (failure === undefined || old === undefined || wereRunning.length === 0) {
      trials.dispose();
      await old?.retire();
      if (failure === undefined) this.#log.info("Reloaded");
      return failure;
    }
    // If the new version's process has died, another has been started in its place.
    const replacement = this.#current;
    await this.#handOver(old);
    await Promise.all([next.retire(), replacement?.then((process) => process.retire(), () => {})]);
    this.#log.error(`The edit does not start, so the version before it has been started again: ${failure}`);
    return failure;
  }

  /** Moves the instances to another process, and resolves when each has started there or has failed to. */
  async #handOver(process: SandboxProcess): Promise<void> {
    const instances = [...this.#instances];
    const stopped = Promise.all(instances.map((instance) => instance.detach(true)));
    this.#current = this.#adopt(stopped.then(() => process));
    await Promise.all(instances.map((instance) => instance.start()));
    if (this.#instances.size === 0) await process.retire();
  }
}

/** Reading an archive needs a library that few servers ever use, so it is not loaded before then. */
async function isSignedService(path: string): Promise<boolean> {
  return await (await import("../asc/files/signed_service.ts")).isSignedService(path);
}
