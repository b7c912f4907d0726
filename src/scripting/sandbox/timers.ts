import { context, type RunContext } from "./context.ts";
import { guarded } from "./reporting.ts";

const { setTimeout: startTimeout, setInterval: startInterval, clearTimeout: clear } = globalThis;

type Timer = ReturnType<typeof startTimeout>;

/** The runs that have stopped. Code of theirs that is still awaiting something must not start timers again. */
const stopped = new WeakSet<RunContext>();
const owners = new WeakMap<Timer, RunContext>();

/** Makes each timer belong to the instance that set it. */
export function scopeTimers(): void {
  const scoped =
    (start: (callback: () => void, delayMs?: number) => Timer, repeats: boolean) =>
    (callback: (...args: unknown[]) => void, delayMs?: number, ...args: unknown[]) => {
      const run = context.getStore()?.run;
      const timer: Timer = start(() => {
        if (!repeats) run?.timers.delete(timer);
        // Errors are caught here, because the global `error` event could not tell which instance they came from.
        guarded("Uncaught", () => callback(...args));
      }, delayMs);
      if (run === undefined) return timer;
      owners.set(timer, run);
      if (stopped.has(run)) clear(timer);
      else run.timers.add(timer);
      return timer;
    };
  const forget = (timer: Timer) => {
    owners.get(timer)?.timers.delete(timer);
    clear(timer);
  };
  Object.assign(globalThis, {
    setTimeout: scoped(startTimeout, false),
    setInterval: scoped(startInterval, true),
    clearTimeout: forget,
    clearInterval: forget,
  });
}

export function clearTimers(run: RunContext): void {
  stopped.add(run);
  for (const timer of run.timers) clear(timer as Timer);
  run.timers.clear();
}
