import { sleep } from "../../base/timers.ts";
import type { LiveStream } from "../live/live_stream.ts";
import type { JobWork } from "./job_plan.ts";

/** The work outlasts the last viewer by this long, so that a viewer who reloads the page does not start it again. */
const LINGER_MS = 3000;

/** Does the work that feeds a stream whenever the stream is wanted. In between, the job is `waiting`. */
export function whileWanted(work: JobWork): JobWork {
  return async (context) => {
    const { stream, job, signal } = context;
    stream.pullsOnDemand++;
    stream.jobsOnDemand++;
    try {
      while (!signal.aborted) {
        job.set("waiting");
        if (!await becomes(stream, "wanted", Infinity, signal)) continue;
        const hangUp = new AbortController();
        const session = AbortSignal.any([signal, hangUp.signal]);
        const stop = () => hangUp.abort();
        await Promise.all([
          work({ ...context, signal: session }).finally(stop),
          untilUnwanted(stream, session).then(stop),
        ]);
      }
    } finally {
      stream.pullsOnDemand--;
      stream.jobsOnDemand--;
    }
  };
}

async function untilUnwanted(stream: LiveStream, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    await becomes(stream, "unwanted", Infinity, signal);
    if (!await becomes(stream, "wanted", LINGER_MS, signal)) return;
  }
}

/** Waits for the stream to be in that state, and resolves to whether it is. Resolves to false once the signal aborts. */
async function becomes(
  stream: LiveStream,
  state: "wanted" | "unwanted",
  limitMs: number,
  signal: AbortSignal,
): Promise<boolean> {
  const isMet = () => stream.isWanted === (state === "wanted");
  if (!isMet()) {
    const met = new AbortController();
    const unlisten = stream.onDemandChange(() => isMet() && met.abort());
    await sleep(limitMs, AbortSignal.any([signal, met.signal]));
    unlisten();
  }
  return isMet() && !signal.aborted;
}
