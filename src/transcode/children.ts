import { getPriority, setPriority } from "node:os";
import { Quota } from "../base/quota.ts";
import { Refusal } from "../base/refusal.ts";
import { systemReason } from "../config/text_file.ts";

/** Added to the server's nice value, because its own work, which is serving viewers, comes first. */
const NICER_BY = 10;
const NICEST = 19;
/** How much of the end of ffmpeg's error output is kept, for the message of a failure. */
const MAX_ERROR_CHARS = 1000;
const MAX_REASON_CHARS = 200;
const QUIET = ["-hide_banner", "-nostdin", "-nostats", "-loglevel", "error"];

export interface Run {
  readonly args: readonly string[];
  readonly input: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** Kills the child. */
  readonly signal: AbortSignal;
  /** If this throws, the child is killed. */
  onOutput(bytes: Uint8Array): void;
}

/** Runs ffmpeg on pipes, with no environment and at low priority. */
export class Children {
  readonly #path: string;
  readonly #quota: Quota;
  readonly #closed: AbortSignal;
  readonly #exits = new Set<Promise<unknown>>();

  /** `closed` kills all of them. If the server itself is killed, each ends because its pipes close. */
  constructor(path: string, most: number, closed: AbortSignal) {
    this.#path = path;
    this.#quota = new Quota(most, `The limit of ${most} ffmpeg processes is reached.`);
    this.#closed = closed;
  }

  async ended(): Promise<void> {
    await Promise.all(this.#exits);
  }

  /** Resolves when the child has ended well, or the signal has aborted. Otherwise it rejects with a `Refusal`. */
  async run({ args, input, signal, onOutput }: Run): Promise<void> {
    if (signal.aborted) return;
    if (this.#closed.aborted) throw new Refusal("failed", "The server is stopping.");
    using cleanUps = new DisposableStack();
    cleanUps.defer(this.#quota.take());
    const child = this.#spawn(args);
    const kill = () => {
      try {
        child.kill("SIGKILL");
      } catch { /* It has ended already. */ }
    };
    for (const cause of [signal, this.#closed]) {
      cause.addEventListener("abort", kill);
      cleanUps.defer(() => cause.removeEventListener("abort", kill));
    }
    this.#exits.add(child.status);
    cleanUps.defer(() => void this.#exits.delete(child.status));
    let failure: unknown;
    const fail = (error: unknown) => {
      failure ??= error;
      kill();
    };
    // This is not awaited, because a live input may stay silent for long after the child has ended.
    feed(child.stdin, input).catch(fail);
    const read = async () => {
      for await (const bytes of child.stdout) onOutput(bytes);
    };
    const [status, reason] = await Promise.all([child.status, lastLineOf(child.stderr), read().catch(fail)]);
    if (signal.aborted) return;
    if (failure !== undefined) throw failure;
    if (status.success) return;
    const how = status.signal === null ? `with status ${status.code}` : `by ${status.signal}`;
    throw new Refusal("failed", `ffmpeg has ended ${how}${reason && `: ${reason}`}.`);
  }

  #spawn(args: readonly string[]): Deno.ChildProcess {
    let child: Deno.ChildProcess;
    try {
      const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
      child = new Deno.Command(this.#path, { args: [...QUIET, ...args], clearEnv: true, ...pipes }).spawn();
    } catch (error) {
      throw new Refusal("failed", `ffmpeg cannot be started: ${systemReason(error)}.`);
    }
    try {
      setPriority(child.pid, Math.min(NICEST, getPriority() + NICER_BY));
    } catch { /* It has ended already. */ }
    return child;
  }
}

/** A pipe that breaks is no failure in itself: the child's status tells why. */
async function feed(stdin: WritableStream<Uint8Array>, input: Run["input"]): Promise<void> {
  const writer = stdin.getWriter();
  writer.closed.catch(() => {});
  try {
    for await (const bytes of input) if (!await writer.write(bytes).then(() => true, () => false)) return;
  } finally {
    await writer.close().catch(() => {});
  }
}

async function lastLineOf(stderr: ReadableStream<Uint8Array>): Promise<string> {
  const decoder = new TextDecoder();
  let text = "";
  for await (const bytes of stderr) text = (text + decoder.decode(bytes, { stream: true })).slice(-MAX_ERROR_CHARS);
  const line = text.trim().split("\n").at(-1)!;
  return line.replace(/[^ -~]/g, "?").slice(0, MAX_REASON_CHARS).replace(/[. ]+$/, "");
}
