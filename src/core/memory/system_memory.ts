/** What the process has to do with the system's memory: how much there is, and giving it back. */

import process from "node:process";
import { sleep } from "../../base/timers.ts";

/** V8 frees the buffers that a collection has found on another thread, which takes about this long. */
const SWEEP_MS = 200;
/** The budget of a process that may not ask how much memory there is. */
const BLIND_BUDGET_BYTES = 1024 * 1024 * 1024;

let collectGarbage: (() => void) | undefined;

/** Half of the machine's memory, or of the container's if that is less. */
export function defaultBudgetBytes(): number {
  // Asking first keeps a program that embeds the server from being prompted.
  const mayAsk = Deno.permissions.querySync({ name: "sys", kind: "systemMemoryInfo" }).state === "granted";
  if (!mayAsk) return BLIND_BUDGET_BYTES;
  return Math.floor(Math.min(Deno.systemMemoryInfo().total, process.constrainedMemory() || Infinity) / 2);
}

/**
 * Gives unused memory back to the system, which takes two steps. V8 collects garbage only when it allocates, so a server
 * that has gone quiet keeps its dead buffers. And glibc keeps what is freed unless it lies at the very end of its heap.
 * Resolves to the size of what is still in use: the JavaScript heap and its buffers, less compiled code, which comes
 * and goes.
 */
export async function releaseMemory(signal: AbortSignal): Promise<number> {
  collectGarbage ??= await findCollector();
  const { getHeapSpaceStatistics } = await import("node:v8");
  collectGarbage();
  await sleep(SWEEP_MS, signal);
  // The second collection finds what only finalizers were keeping.
  collectGarbage();
  const spaces = getHeapSpaceStatistics().filter(({ space_name }) => !/code|trusted/.test(space_name));
  const retainedBytes = spaces.reduce((sum, space) => sum + space.space_used_size, Deno.memoryUsage().external);
  await trimHeap();
  return retainedBytes;
}

/** The flag shows `gc` only to contexts that are made while it is set, so ours gets no new global. */
async function findCollector(): Promise<() => void> {
  const [{ setFlagsFromString }, { runInNewContext }] = await Promise.all([import("node:v8"), import("node:vm")]);
  setFlagsFromString("--expose-gc");
  try {
    return runInNewContext("gc");
  } finally {
    setFlagsFromString("--no-expose-gc");
  }
}

/** The allocators of other systems return large free areas without being asked. */
async function trimHeap(): Promise<void> {
  if (Deno.build.env !== "gnu" || Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return;
  const libc = Deno.dlopen("libc.so.6", { malloc_trim: { parameters: ["usize"], result: "i32", nonblocking: true } });
  try {
    await libc.symbols.malloc_trim(0n);
  } finally {
    libc.close();
  }
}
