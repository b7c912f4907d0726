/** The jobs that push a stream to another server and pull one from it, in any protocol that has a `Connector`. */

import { aborted, BackOff, sleep } from "../../base/timers.ts";
import { messageOf, quote } from "../../log/log.ts";
import type { RelayAttempt, Remote } from "./connector.ts";
import { FEED_SLOT, type JobContext, type JobOwner, type JobPlan } from "./job_plan.ts";
import { whileWanted } from "./on_demand.ts";

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;

/** Publishes a stream to another server whenever it is on air. The destination is one more subscriber, and slows no other. */
export function pushPlan(remote: Remote, owner: JobOwner): JobPlan {
  if (remote.push === undefined) {
    throw new TypeError(
      `${remote.origin} can only be pulled from. To push, the URL should look like rtmp://host[:port]/application/name`,
    );
  }
  const push = remote.push.bind(remote);
  async function run(context: JobContext): Promise<void> {
    const { stream, job, signal } = context;
    const what = `Pushing ${quote(stream.key)} to ${remote.origin}`;
    while (!signal.aborted) {
      const changed = new AbortController();
      const unwatch = stream.watch((event) => event !== "publisher-gone" && changed.abort());
      const untilChange = { ...context, signal: AbortSignal.any([signal, changed.signal]) };
      job.set("waiting");
      if (stream.isOnAir) await keepTrying(untilChange, what, owner, (attempt) => push(stream, attempt));
      else await aborted(untilChange.signal);
      unwatch();
    }
  }
  return { kind: "push", slot: `push ${remote.id}`, identity: remote.id, remote, run };
}

/** Feeds a stream from one on another server. On demand, it is connected only while the stream is wanted. */
export function pullPlan(remote: Remote, owner: JobOwner, isOnDemand = false): JobPlan {
  function pull(context: JobContext): Promise<void> {
    const { stream, job } = context;
    const claim = () => stream.seize({ isServer: true, displaced: () => job.stop() });
    const what = `Pulling ${quote(stream.key)} from ${remote.origin}`;
    return keepTrying(context, what, owner, (attempt) => remote.pull(claim, attempt));
  }
  const identity = `${isOnDemand ? "on demand" : "always"} ${remote.id}`;
  return { kind: "pull", slot: FEED_SLOT, identity, remote, run: isOnDemand ? whileWanted(pull) : pull };
}

async function keepTrying(
  { scope: { counts }, stream, job, signal, log }: JobContext,
  what: string,
  owner: JobOwner,
  connect: (attempt: RelayAttempt) => Promise<void>,
): Promise<void> {
  const backOff = new BackOff(FIRST_RETRY_MS, LAST_RETRY_MS);
  const started = () => {
    log.info(what);
    job.set("running");
  };
  const warn = (problem: string) => log.warning(`Stream ${quote(stream.key)}: its ${problem}`);
  while (!signal.aborted) {
    const startMs = performance.now();
    try {
      using meters = new DisposableStack();
      const meter: RelayAttempt["meter"] = (connection) => {
        for (const level of [counts, job.counts]) meters.defer(level.meter(connection));
      };
      await connect({ signal, started, warn, meter, checkReach: (server) => owner.checkReach?.(server) });
    } catch (error) {
      if (signal.aborted) return;
      const cause = messageOf(error);
      if (job.error?.message !== cause) log.warning(`${what} failed, and will be tried again: ${cause}`);
      job.set("retrying", new Error(cause));
    }
    await sleep(backOff.after(performance.now() - startMs), signal);
  }
}
