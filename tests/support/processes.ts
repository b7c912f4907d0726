import assert from "node:assert/strict";
import { Events } from "./waiting.ts";

/** A child process whose output can be waited for, and which does not outlive its test. */
export class Process {
  /** Ends a process that hangs. A server that serves a long test on a busy machine must stay well within it. */
  static runLimitMs = 360_000;
  child: Deno.ChildProcess;
  lines = new Events<string>(() => this.output.slice(-4000));
  stdout = "";
  stderr = "";
  exited: Promise<number>;

  constructor(program: string, args: string[], options: Deno.CommandOptions = {}) {
    this.child = new Deno.Command(program, { args, stdin: "null", stdout: "piped", stderr: "piped", ...options })
      .spawn();
    const timer = setTimeout(() => {
      console.error(`${program} is killed, since it has run for ${Process.runLimitMs / 1000} s`);
      this.kill("SIGKILL");
    }, Process.runLimitMs);
    this.exited = Promise.all([this.child.status, this.#read("stdout"), this.#read("stderr")]).then(([{ code }]) => {
      clearTimeout(timer);
      this.lines.end();
      return code;
    });
  }

  get output() {
    return this.stdout + this.stderr;
  }

  /** The next line that matches. */
  printed(pattern: RegExp) {
    return this.lines.take((line) => pattern.test(line), String(pattern));
  }

  async succeeds() {
    assert.equal(await this.exited, 0, this.output);
    return this.stdout;
  }

  kill(signal: Deno.Signal) {
    try {
      this.child.kill(signal);
    } catch {
      // It has ended already.
    }
  }

  async [Symbol.asyncDispose]() {
    this.kill("SIGKILL");
    await this.exited;
  }

  async #read(name: "stdout" | "stderr") {
    let partial = "";
    for await (const text of this.child[name].pipeThrough(new TextDecoderStream())) {
      this[name] += text;
      const lines = (partial + text).split("\n");
      partial = lines.pop()!;
      for (const line of lines) this.lines.add(line);
    }
  }
}

/** Strings are split at spaces; the items of an array are passed as they are. */
export function start(program: string, ...parts: (string | string[])[]) {
  return new Process(
    program,
    parts.flatMap((part) => typeof part === "string" ? part.split(/\s+/).filter(Boolean) : part),
  );
}

/** The processes that `pid` has started. */
export async function childrenOf(pid: number): Promise<number[]> {
  const children = [];
  for await (const { name } of Deno.readDir(`/proc/${pid}/task`)) {
    children.push(
      ...(await Deno.readTextFile(`/proc/${pid}/task/${name}/children`).catch(() => "")).split(" ").filter(Boolean),
    );
  }
  return children.map(Number);
}

export async function isRunning(pid: number) {
  return /^State:\s+[^Z]/m.test(await Deno.readTextFile(`/proc/${pid}/status`).catch(() => ""));
}
