import { BackOff, sleep } from "../../base/timers.ts";
import { ConfigError, systemReason } from "../../config/text_file.ts";
import type { MemoryReport } from "../../core/memory/memory_watch.ts";
import { getLog, messageOf } from "../../log/log.ts";
import { ownExecutable, workerArguments } from "../../packaging.ts";
import { MAIN, type OpenSession, Siblings } from "./siblings.ts";
import { HEARTBEAT, HEARTBEAT_MS, linesOf, MEMORY_REPORT, type WorkerConfig, workerName } from "./worker_config.ts";

const MAX_WORKERS = 256;
const FIRST_RESTART_MS = 100;
const LAST_RESTART_MS = 10_000;
/** A worker that has not stopped by then is killed. This leaves it enough time to notify its clients. */
const STOP_LIMIT_MS = 5000;
/** A worker that has been silent this long is shown as down. Linux still gives it its share of new connections. */
const SILENT_MS = 2000;
/** A worker that has been silent this long is killed, which makes Linux give its share to the others. */
const HUNG_MS = 6000;
const START_LIMIT_MS = 30_000;
/** Linux limits a Unix socket's path to 107 bytes, and the name inside the folder takes up to 4. */
const MAX_FOLDER_BYTES = 103;

const log = getLog("server");

/** Throws a `ConfigError` if this many workers cannot be run here. */
export function checkWorkerCount(count: number): void {
  if (!Number.isInteger(count) || count < 1 || count > MAX_WORKERS) {
    throw new ConfigError(`--workers must be a number from 1 to ${MAX_WORKERS}.`);
  }
  if (count > 1 && Deno.build.os !== "linux") {
    throw new ConfigError("--workers needs Linux, which alone shares a port's connections among processes: run edges.");
  }
}

type WorkerState = "up" | "silent" | "ended";

/**
 * The worker processes, which listen on the server's ports. One that dies or hangs loses only its own clients, and is
 * restarted.
 */
export class WorkerPool {
  /** By name. A worker is added when it first listens. */
  readonly workers: Map<string, WorkerState> = new Map();
  /** The latest of each worker that is running, by its name. */
  readonly memoryReports: Map<string, MemoryReport> = new Map();
  readonly #closed = new AbortController();
  readonly #running: Promise<void>[] = [];
  #folder: string | undefined;
  #forwarded: Siblings | undefined;

  /** Why clients cannot count on the workers' ports just now, or `undefined` if they can. */
  get problem(): string | undefined {
    const states = [...this.workers.values()];
    if (states.includes("silent")) return "A worker does not answer.";
    return states.length > 0 && !states.includes("up") ? "No worker is listening." : undefined;
  }

  /** Resolves once all are listening, or rejects with a `ConfigError`. `serveHttp` takes the requests that they pass on. */
  async start(count: number, config: Omit<WorkerConfig, "number" | "folder">, serveHttp: OpenSession): Promise<void> {
    const unfit = (why: string) =>
      new ConfigError(`--workers cannot keep its sockets in the temporary folder (${why}): set TMPDIR to another.`);
    const folder = await Deno.makeTempDir({ prefix: "afterglow-workers-" })
      .catch((error) => Promise.reject<string>(unfit(systemReason(error))));
    this.#folder = folder;
    if (new TextEncoder().encode(folder).length > MAX_FOLDER_BYTES) throw unfit("its path is too long");
    this.#forwarded = new Siblings(folder, MAIN);
    await this.#forwarded.serve(serveHttp);
    await Promise.all(Array.from({ length: count }, (_, at) => {
      const started = Promise.withResolvers<void>();
      this.#running.push(this.#keep({ ...config, folder, number: at + 1 }, started));
      return started.promise;
    }));
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await Promise.all(this.#running);
    await this.#forwarded?.close();
    if (this.#folder !== undefined) await Deno.remove(this.#folder, { recursive: true }).catch(() => {});
  }

  async #keep(config: WorkerConfig, started: PromiseWithResolvers<void>): Promise<void> {
    const name = workerName(config.number);
    const { signal } = this.#closed;
    const backOff = new BackOff(FIRST_RESTART_MS, LAST_RESTART_MS);
    while (!signal.aborted) {
      const startMs = performance.now();
      const ending = await this.#run(config, (state) => {
        this.workers.set(name, state);
        started.resolve();
      }).catch(messageOf);
      if (!this.workers.has(name)) return started.reject(new ConfigError(`The ${name} did not start: ${ending}`));
      this.workers.set(name, "ended");
      this.memoryReports.delete(name);
      if (!signal.aborted) log.warning(`The ${name} has ended, and is started again: ${ending}`);
      await sleep(backOff.after(performance.now() - startMs), signal);
    }
  }

  /** Runs one worker process, and resolves to the reason why it ended. */
  async #run(config: WorkerConfig, onState: (state: WorkerState) => void): Promise<string> {
    const options = { args: workerArguments(), stdin: "piped", stdout: "piped", stderr: "piped" } as const;
    const child = new Deno.Command(ownExecutable(), options).spawn();
    const input = child.stdin.getWriter();
    let killTimer: ReturnType<typeof setTimeout> | undefined;
    // A worker stops when its standard input closes, which also happens if this process is killed.
    const stop = () => {
      input.close().catch(() => {});
      killTimer = setTimeout(() => child.kill("SIGKILL"), STOP_LIMIT_MS);
    };
    this.#closed.signal.addEventListener("abort", stop);
    input.write(new TextEncoder().encode(`${JSON.stringify(config)}\n`)).catch(() => {});
    let hasStarted = false;
    let silentMs = 0;
    let killedFor: string | undefined;
    const hearHeartbeats = async () => {
      for await (const line of linesOf(child.stdout)) {
        if (line.startsWith(MEMORY_REPORT)) {
          this.memoryReports.set(workerName(config.number), JSON.parse(line.slice(MEMORY_REPORT.length)));
        }
        if (line !== HEARTBEAT) continue;
        hasStarted = true;
        silentMs = 0;
        onState("up");
      }
    };
    // Ticks are counted instead of reading a clock, so that a pause of this process is not blamed on the worker.
    const watchdog = setInterval(() => {
      silentMs += HEARTBEAT_MS;
      if (hasStarted && silentMs > SILENT_MS) onState("silent");
      const limitMs = hasStarted ? HUNG_MS : START_LIMIT_MS;
      if (silentMs <= limitMs) return;
      killedFor = `it did not answer for ${limitMs / 1000} s`;
      child.kill("SIGKILL");
    }, HEARTBEAT_MS);
    const status = child.status.finally(() => {
      clearInterval(watchdog);
      clearTimeout(killTimer);
      this.#closed.signal.removeEventListener("abort", stop);
      input.close().catch(() => {});
    });
    const [{ code, signal }, lastWords] = await Promise.all([status, relayLog(child, config.number), hearHeartbeats()]);
    return killedFor ?? lastWords ?? signal ?? `its status is ${code}`;
  }
}

/**
 * Copies a worker's warnings and errors to our log. Resolves to the first line that was not a log record, such as a crash
 * message.
 */
async function relayLog(child: Deno.ChildProcess, number: number): Promise<string | undefined> {
  const workerLog = getLog(workerName(number));
  let stray: string | undefined;
  for await (const line of linesOf(child.stderr)) {
    try {
      const { level, message } = JSON.parse(line);
      if (level === "error" || level === "warning") workerLog[level as "error" | "warning"](String(message));
    } catch {
      stray ??= line.trim() || undefined;
    }
  }
  return stray;
}
