import { pathToFileURL } from "node:url";
import { FairShare } from "../../base/fair_share.ts";
import { withDeadline } from "../../base/timers.ts";
import type { SandboxSettings } from "../../config/settings/sandbox_settings.ts";
import { messageOf } from "../../log/log.ts";
import { Outbox } from "../../net/outbox.ts";
import { ownExecutable, sandboxArguments, sandboxVariables } from "../../packaging.ts";
import { Channel, type ChannelOptions } from "../bridge/channel.ts";
import { type Launch, OUT_OF_MEMORY_STATUS } from "../bridge/launch.ts";
import { TO_SERVER, type ToSandbox, type ToServer } from "../bridge/messages.ts";
import type { Confinement } from "./confinement.ts";

export type Bridge = Channel<ToServer, ToSandbox>;
export type ProcessListener = Pick<ChannelOptions<ToServer>, "handle" | "onError">;

const HEARTBEAT_MS = 100;
/** Starting the runtime and compiling the handler are not the handler's own doing. */
const STARTUP_ALLOWANCE_MS = 10_000;
/** Past either of these clients are refused, well before the limits at which the process would count as stuck. */
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const MAX_UNANSWERED = 20_000;
const MAX_STDERR_CHARS = 2000;

/** A child process that runs one application's handlers: the outer wall of the sandbox. */
export class SandboxProcess {
  readonly bridge: Bridge;
  /** Resolves to why it ended. */
  readonly ended: Promise<string>;
  /** It was ended on purpose. */
  isRetired = false;
  /** It runs an FMS script. */
  readonly isAsc: boolean;
  readonly #child: Deno.ChildProcess;
  readonly #settings: SandboxSettings;
  readonly #outbox: Outbox;
  #killedFor: string | undefined;
  #waitingSinceMs = Infinity;

  constructor(
    confinement: Confinement,
    settings: SandboxSettings,
    listener: ProcessListener,
    { asc, isCheck }: Pick<Launch, "asc" | "isCheck"> = {},
  ) {
    const { net, env } = confinement.grants;
    const launch: Launch = {
      read: [...confinement.readable, ...asc?.libraryFolders ?? []],
      write: asc ? [] : confinement.writable,
      dataFolder: confinement.dataFolder,
      net: net === true || [...net],
      env: [...env],
      memoryBytes: settings.memoryBytes,
      gateMs: settings.gateMs,
      asc,
      isCheck,
    };
    this.isAsc = asc !== undefined;
    this.#settings = settings;
    this.#child = new Deno.Command(ownExecutable(), {
      args: [...sandboxArguments(), JSON.stringify(launch)],
      cwd: confinement.folder,
      clearEnv: true,
      env: { ...sandboxVariables(), ...grantedVariables(env), NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" },
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const stdin = this.#child.stdin.getWriter();
    stdin.closed.catch(() => {});
    const outbox = this.#outbox = new Outbox(
      { write: (bytes) => stdin.write(bytes).then(() => bytes.length) },
      () => this.kill("it has stopped reading its messages"),
    );
    this.bridge = new Channel({ ...listener, incoming: TO_SERVER, write: (bytes) => outbox.write(bytes) });
    this.ended = this.#watch().finally(() => stdin.abort().catch(() => {}));
  }

  get id(): number {
    return this.#child.pid;
  }

  /** The bridge, for a request that a client causes. Throws if the handler has more waiting than it can take. */
  get bridgeForClients(): Bridge {
    if (this.#outbox.backlogBytes > MAX_BACKLOG_BYTES || this.bridge.unanswered > MAX_UNANSWERED) {
      throw new Error("The handler is overloaded");
    }
    return this.bridge;
  }

  /** Ends the process if the module does not load. */
  async load(scriptPath: string): Promise<void> {
    const limitMs = this.#settings.gateMs + STARTUP_ALLOWANCE_MS;
    try {
      const loading = this.bridge.request("load", { scriptUrl: pathToFileURL(scriptPath).href });
      await withDeadline(loading, limitMs, () => new Error(`It did not load within ${limitMs / 1000} s`));
    } catch (error) {
      await this.retire();
      throw error;
    }
  }

  /** Does work for which the process is blocked. The time that a slow disk takes is not held against it. */
  async whileWaiting<T>(work: () => Promise<T>): Promise<T> {
    if (this.#waitingSinceMs < Infinity) throw new Error("The last request has not been answered");
    this.#waitingSinceMs = performance.now();
    try {
      return await work();
    } finally {
      this.#waitingSinceMs = Infinity;
    }
  }

  async retire(): Promise<void> {
    this.isRetired = true;
    this.kill("it was no longer needed");
    await this.ended;
  }

  kill(reason: string): void {
    this.#killedFor ??= reason;
    try {
      this.#child.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
  }

  async #watch(): Promise<string> {
    const heartbeat = this.#startHeartbeat();
    const [status, stderr] = await Promise.all([this.#child.status, this.#readErrors(), this.#readMessages()]);
    clearInterval(heartbeat);
    const isOutOfMemory = status.code === OUT_OF_MEMORY_STATUS || /out of memory/i.test(stderr);
    const reason = this.#killedFor ??
      (isOutOfMemory
        ? `it used more than ${this.#settings.memoryBytes / 2 ** 20} MB of memory (MaxMemory)`
        : `it ended with ${status.signal ?? `status ${status.code}`}${stderr && `: ${stderr}`}`);
    this.bridge.close(new Error(`The handler's process has stopped: ${reason}`));
    return reason;
  }

  /** Counts beats instead of reading a clock, so that a pause of the server itself is not blamed on the handler. */
  #startHeartbeat(): ReturnType<typeof setInterval> {
    const { blockMs } = this.#settings;
    let allowedMs = blockMs + STARTUP_ALLOWANCE_MS;
    let unansweredMs: number | undefined;
    return setInterval(() => {
      if (performance.now() - this.#waitingSinceMs > HEARTBEAT_MS) return;
      if (unansweredMs === undefined) {
        unansweredMs = 0;
        this.bridge.request("ping", {}).then(() => {
          allowedMs = blockMs;
          unansweredMs = undefined;
        }, (error) => this.kill(messageOf(error)));
      } else if ((unansweredMs += HEARTBEAT_MS) >= allowedMs) {
        this.kill(`it ran for more than ${blockMs / 1000} s without yielding (MaxBlockTime)`);
      }
    }, HEARTBEAT_MS);
  }

  async #readMessages(): Promise<void> {
    const share = new FairShare();
    try {
      for await (const bytes of this.#child.stdout) {
        this.bridge.push(bytes);
        for (
          let startMs = performance.now();
          this.#killedFor === undefined && this.bridge.step();
          startMs = performance.now()
        ) {
          const pauseMs = share.pauseAfter(startMs);
          if (pauseMs > 0) await new Promise((resolve) => setTimeout(resolve, pauseMs));
        }
      }
    } catch {
      // The parser's message could quote whatever the handler wrote.
      this.kill("it sent something that is not a message; handlers must not write to standard output");
    }
  }

  /** Only the runtime writes here, as it dies. */
  async #readErrors(): Promise<string> {
    let text = "";
    for await (const part of this.#child.stderr.pipeThrough(new TextDecoderStream())) {
      if (text.length > 100 * MAX_STDERR_CHARS) this.kill("it flooded standard error");
      else text += part;
    }
    return text.slice(0, MAX_STDERR_CHARS).trim();
  }
}

/** A name may end in `*`, as with Deno's own flag. */
function grantedVariables(names: readonly string[]): Record<string, string> {
  const isGranted = (name: string) =>
    names.some((granted) => granted.endsWith("*") ? name.startsWith(granted.slice(0, -1)) : name === granted);
  return names.length === 0
    ? {}
    : Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => isGranted(name)));
}
