import * as v from "valibot";
import { Refusal } from "../../base/refusal.ts";
import { withDeadline } from "../../base/timers.ts";
import { renamed, type StreamAddress } from "../../core/access/address.ts";
import type { Instance, InstanceScript } from "../../core/apps/instance.ts";
import type { Client } from "../../core/clients/client.ts";
import type { PublishMode } from "../../core/clients/session.ts";
import type { PublishAdmission } from "../../core/clients/stream_gates.ts";
import { type Log, messageOf } from "../../log/log.ts";
import { RequestError } from "../bridge/channel.ts";
import { type ToSandbox, type Verdict, verdict as verdictSchema } from "../bridge/messages.ts";
import { ascSettings } from "./asc/asc_requests.ts";
import { isCallable } from "./callable.ts";
import type { Confinement } from "./confinement.ts";
import type { Quotas } from "./quota.ts";
import { outcomeOf } from "./remote_links.ts";
import type { SandboxProcess } from "./sandbox_process.ts";
import { ScriptRun } from "./script_run.ts";
import { HandlerJobs } from "./streams/handler_jobs.ts";
import { StreamReports } from "./streams/stream_reports.ts";

/** What an instance needs of its application's host. */
export interface HostServices {
  readonly confinement: Confinement;
  readonly quotas: Quotas;
  readonly gateMs: number;
  /** The runs of all instances, to which the sandbox's messages are routed. */
  readonly runs: Map<number, ScriptRun>;
  process(): Promise<SandboxProcess>;
  /** For one more instance of an FMS script. Gives nothing if there is room now, and throws if none can be made. */
  makeRoom(process: SandboxProcess): Promise<void> | undefined;
  /** An instance has started, or with `failure` has failed to. */
  started(failure?: string): void;
  /** If the script has failed, takes up any edit that has been made since. Otherwise it gives nothing. */
  recover(): Promise<void> | undefined;
  stopped(host: InstanceHost): void;
  foundPublishGate(): void;
}

interface KnownClient {
  readonly client: Client;
  /** Kept, to offer the client to a handler that has been restarted. */
  readonly args: readonly unknown[];
  isAdmitted: boolean;
  offer?: { readonly run: ScriptRun; readonly verdict: Promise<Verdict> };
}

const STOP_MS = 2000;

let lastTicket = 0;

/** The server's side of one instance's handler. It outlasts the handler's process, and brings each new one up to date. */
export class InstanceHost implements InstanceScript {
  failure: string | undefined;
  readonly #instance: Instance;
  readonly #services: HostServices;
  readonly #log: Log;
  readonly #jobs: HandlerJobs;
  readonly #reports: StreamReports;
  readonly #clients = new Map<string, KnownClient>();
  /** Only a rollback starts the instance again in one of these. */
  readonly #ranIn = new WeakSet<SandboxProcess>();
  #starting: Promise<ScriptRun> | undefined;
  #run: ScriptRun | undefined;
  #isStopped = false;
  /** Set while a reload is on trial. It resolves once the new version has been kept, or the old one put back. */
  #trial: Promise<void> | undefined;
  /** For each client that the present run was offered as it started: why its `onConnect` failed, if it did. */
  #offersAgain: Promise<string | undefined>[] = [];

  constructor(instance: Instance, services: HostServices, log: Log) {
    this.#instance = instance;
    this.#services = services;
    this.#log = log;
    this.#jobs = new HandlerJobs(instance, services.confinement, services.quotas.jobs, log);
    this.#reports = new StreamReports(instance, this.#jobs, (id) => this.#clients.get(id)?.client);
  }

  /** Starts the handler if it is not running, and offers it the clients that are connected. Resolves to why it cannot. */
  start(): Promise<string | undefined> {
    return this.#started().then(() => undefined, messageOf);
  }

  /** Until the returned function is called, a connected client that is not admitted again is not disconnected either. */
  beginTrial(): () => void {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#trial = promise;
    return () => {
      this.#trial = undefined;
      resolve();
    };
  }

  /** Why the version on trial must not stay: it has not started, or its `onConnect` has failed for a connected client. */
  async trialFailure(): Promise<string | undefined> {
    if (!this.isRunning) return this.failure ?? "The handler's process has stopped";
    return (await Promise.all(this.#offersAgain)).find((failure) => failure !== undefined);
  }

  get isRunning(): boolean {
    return this.#run?.isStarting === false;
  }

  get isIdle(): boolean {
    return this.isRunning && this.#instance.isIdle && this.#instance.closing === undefined;
  }

  unload(): Promise<void> {
    return this.#instance.close();
  }

  /** Lets go of the present run. `isOrderly` gives it its `onStop` first. */
  async detach(isOrderly: boolean): Promise<void> {
    const run = this.#run;
    this.#starting = undefined;
    if (run === undefined) return;
    this.#run = undefined;
    this.#reports.detach();
    run.isOrderlyEnd = isOrderly;
    if (isOrderly && !run.isStarting) {
      const late = () => new Error(`onStop did not finish within ${STOP_MS / 1000} s`);
      await withDeadline(run.process.bridge.request("stop", { run: run.id }), STOP_MS, late).catch((error) =>
        this.#log.warning(messageOf(error))
      );
    }
    this.#services.runs.delete(run.id);
    await run.close();
  }

  async mayUnload(): Promise<boolean> {
    const run = this.#run;
    return run === undefined || await run.process.bridge.request("idle", { run: run.id }).catch(() => {}) !== false;
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.detach(true);

    this.#services.stopped(this);
  }

  async connect(client: Client, args: readonly unknown[]): Promise<void> {
    const known: KnownClient = { client, args, isAdmitted: false };
    this.#clients.set(client.id, known);
    client.onLeave(() => this.#disconnect(client));
    await this.#gate("onConnect", "Connection failed.", (run) => this.#offer(run, known));
    known.isAdmitted = true;
  }

  #disconnect(client: Client): void {
    const run = this.#clients.get(client.id)?.offer?.run;
    this.#clients.delete(client.id);
    run?.process.bridge.tell("disconnect", { run: run.id, client: client.id }, [{
      droppedMessages: 0,
      ...client.traffic,
    }]);
  }

  async play(client: Client, address: StreamAddress): Promise<StreamAddress> {
    const verdict = await this.#gate("onPlay", "The application refuses to play that stream.", async (run) => {
      await this.#knownTo(run, client);
      return await run.process.bridgeForClients.request("play", requestOf(run, client, address));
    });
    return renamed(address, this.#instance.folders, verdict.name);
  }

  async publish(client: Client, asked: StreamAddress, mode: PublishMode): Promise<PublishAdmission> {
    const ticket = ++lastTicket;
    let gateRun: ScriptRun | undefined;
    let name: string | undefined;
    const ended = () =>
      this.#run?.process.bridge.tell("unpublish", { run: this.#run.id, client: client.id, ticket, name });
    try {
      const verdict = await this.#gate("onPublish", "The application refuses that stream.", async (run) => {
        await this.#knownTo(gateRun = run, client);
        const request = { ...requestOf(run, client, asked), ticket, mode };
        const answer = await run.process.bridgeForClients.request("publish", request);
        // Scripts free the name in `releaseStream`. If that were still under way, it would hit this publisher.
        await run.streamSettled(asked.key);
        return answer;
      });
      const address = renamed(asked, this.#instance.folders, verdict.name);
      const started = async () => {
        name = address.key;
        const { id: run, process } = gateRun!;
        // A handler that dies just now costs the jobs that it asked for, but not the stream. An FMS script has not had
        // its say yet, since it refuses a publisher by disconnecting it here.
        await process.bridge.request("published", { run, ticket }).catch(() =>
          process.isAsc && client.peer.close("disconnect")
        );
      };
      return { address, isGated: verdict.hasGate === true, started, ended };
    } catch (error) {
      ended();
      throw error;
    }
  }

  async call(
    client: Client,
    method: string,
    args: readonly unknown[],
  ): Promise<{ readonly value: unknown } | undefined> {
    if (!isCallable(this.#instance, "client", method)) return undefined;
    const run = await this.#started();
    try {
      await this.#knownTo(run, client);
    } catch (error) {
      // A reload has been rolled back, so the version before it takes the call.
      if (run.isOrderlyEnd && !this.#isStopped) return await this.call(client, method, args);
      throw error;
    }
    return outcomeOf(
      await run.process.bridgeForClients.request("call", { run: run.id, client: client.id, method }, args),
    );
  }

  /** Anything but a clear yes, in time, is a refusal. */
  async #gate(name: string, refusalText: string, ask: (run: ScriptRun) => Promise<unknown>): Promise<Verdict> {
    const { gateMs } = this.#services;
    const attempt = async (): Promise<unknown> => {
      const recovering = this.#services.recover();
      if (recovering !== undefined) await recovering;
      const run = await this.#started();
      const isReplaced = () => run !== this.#run && !this.#isStopped;
      const answer = await ask(run).catch((error) =>
        isReplaced() && run.isOrderlyEnd ? undefined : Promise.reject(error)
      );
      // After a reload it is the new version that decides.
      return isReplaced() && run.isOrderlyEnd ? await attempt() : answer;
    };
    const late = () => {
      this.#log.warning(`${name} did not decide within ${gateMs / 1000} s (MaxGateTime), so the client is refused`);
      return new Error("late");
    };
    const answer = await withDeadline(attempt(), gateMs, late).catch(() => undefined);
    if (!v.is(verdictSchema, answer)) {
      throw new Refusal("failed", "The application is not available; the server's log says why.");
    }
    const { isAdmitted, info, description = typeof info === "string" ? info : refusalText, redirectUrl }: Verdict =
      answer;
    if (!isAdmitted) throw new Refusal("denied", description, { info, redirectUrl });
    return answer;
  }

  #offer(run: ScriptRun, known: KnownClient): Promise<Verdict> {
    if (known.offer?.run === run) return known.offer.verdict;
    const { client, args } = known;
    if (!this.#clients.has(client.id)) return Promise.resolve({ isAdmitted: false });
    const isAgain = known.isAdmitted;
    if (isAgain) client.resetBandwidth();
    const params = { run: run.id, client: client.id, ...client.info, query: client.address.query, isAgain };
    const bridge = isAgain ? run.process.bridge : run.process.bridgeForClients;
    const verdict = bridge.request("connect", params, args).then((answer) =>
      v.is(verdictSchema, answer) ? answer : { isAdmitted: false }
    );
    known.offer = { run, verdict };
    return verdict;
  }

  async #knownTo(run: ScriptRun, client: Client): Promise<void> {
    const known = this.#clients.get(client.id);
    if (known === undefined || !(await this.#offer(run, known)).isAdmitted) {
      await this.#trial;
      throw new Error("The client is not admitted");
    }
  }

  #started(): Promise<ScriptRun> {
    if (this.#starting === undefined) {
      const starting: Promise<ScriptRun> = this.#startRun(() => this.#starting === starting);
      this.#starting = starting;
    }
    return this.#starting;
  }

  async #startRun(isCurrent: () => boolean): Promise<ScriptRun> {
    const instance = this.#instance;
    const { confinement, quotas, gateMs, runs } = this.#services;
    let run: ScriptRun | undefined;
    try {
      const process =
        await (this.#isStopped ? Promise.reject(new Error("The instance has stopped")) : this.#services.process());
      for (let making; process.isAsc && (making = this.#services.makeRoom(process));) await making;
      if (!isCurrent()) return await this.#started();
      run = new ScriptRun(process, {
        instance,
        confinement,
        quotas,
        jobs: this.#jobs,
        log: this.#log,
        foundPublishGate: this.#services.foundPublishGate,
        findClient: (id) => this.#clients.get(id)?.client,
      });
      this.#run = run;
      runs.set(run.id, run);
      const params = {
        run: run.id,
        application: instance.application.name,
        instance: instance.name,
        isRollback: this.#ranIn.has(process),
      };
      const late = () => new RequestError(`Its function did not return within ${gateMs / 1000} s (MaxGateTime)`);
      await withDeadline(
        process.bridge.request(
          "start",
          params,
          process.isAsc
            ? [ascSettings(instance)]
            : [instance.application.settings.handlerSettings, this.#reports.attach(run)],
        ),
        gateMs,
        late,
      );
      run.isStarting = false;
      this.#ranIn.add(process);
      this.failure = undefined;
      this.#services.started();
      this.#jobs.dropUndeclared({ onLiveOf: undefined, run: run.id });
      const admitted = [...this.#clients.values()].filter(({ isAdmitted }) => isAdmitted);
      this.#offersAgain = admitted.map((known) => this.#offerAgain(run!, known));
      this.#reports.catchUp(async (id) => await this.#clients.get(id)?.offer?.verdict.catch(() => {}));
      return run;
    } catch (error) {
      // A reload has cut the start short, and those who wait for it are owed the new version.
      if (run?.isOrderlyEnd && !this.#isStopped) return await this.#started();
      if (error instanceof RequestError) this.#log.error(`The instance cannot start: ${error.message}`);
      if (isCurrent() && !this.#isStopped) this.#services.started(this.failure = messageOf(error));
      // The next client tries afresh.
      if (isCurrent()) this.detach(false);
      throw error;
    }
  }

  /** Disconnects the client unless the run admits it. Resolves to why `onConnect` failed, if it did not decide. */
  async #offerAgain(run: ScriptRun, known: KnownClient): Promise<string | undefined> {
    const { gateMs } = this.#services;
    const late = () => new RequestError(`It did not decide within ${gateMs / 1000} s (MaxGateTime)`);
    const { isAdmitted, failure }: Verdict = await withDeadline(this.#offer(run, known), gateMs, late)
      // If the handler dies again instead of deciding, the client's streams go on.
      .catch((error) => ({ isAdmitted: !(error instanceof RequestError), failure: messageOf(error) }));
    const disconnect = () => void (run === this.#run && known.client.peer.close("disconnect"));
    if (!isAdmitted) (this.#trial ?? Promise.resolve()).then(disconnect);
    const hasFailed = failure !== undefined && this.#clients.has(known.client.id);
    return hasFailed ? `onConnect fails for a connected client: ${failure}` : undefined;
  }
}

/** A gate sees the key, which is the one name that all the spellings of a stream have. */
function requestOf(
  run: ScriptRun,
  client: Client,
  { key, query, format }: StreamAddress,
): v.InferOutput<ToSandbox["play"]> {
  return { run: run.id, client: client.id, name: key, query, format };
}
