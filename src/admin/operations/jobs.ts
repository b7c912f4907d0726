/** A stream's recordings and relays, in the API's shapes. */

import type { Job } from "../../core/jobs/job.ts";
import type { StreamJob } from "../../core/jobs/registry.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { masked } from "../../log/secrets.ts";
import type * as Model from "../model.ts";
import type { Monitor } from "../monitor/monitor.ts";
import type { Place } from "./place.ts";
import { compareText } from "./text.ts";

/** What administrators have called their relays. */
export const relayLabels: WeakMap<Job, string> = new WeakMap();
const relayNumbers = new WeakMap<Job, number>();
const lastRelayNumbers = new WeakMap<LiveStream, number>();

/** Those that are under way come before those that have failed, and FLV before MP4. */
export function recordingsOf({ application }: Place, stream: LiveStream): StreamJob[] {
  return application.jobs.of(stream).filter(({ plan }) => plan.kind === "record")
    .sort((a, b) => Number(b.isActive) - Number(a.isActive) || compareText(a.plan.slot, b.plan.slot));
}

export function relaysOf({ application }: Place, stream: LiveStream): StreamJob[] {
  return application.jobs.of(stream).filter(({ plan }) => plan.remote !== undefined);
}

export function isFailing({ state }: Job): boolean {
  return state === "retrying" || state === "failed";
}

export function describeJob({ state, error }: Job): Model.Recording {
  return { state, error: error === undefined ? null : masked(error.message) };
}

export function describeRelay(monitor: Monitor, job: StreamJob): Model.Relay {
  const isHere = job.node === undefined;
  return {
    id: job.id,
    direction: job.plan.kind === "push" ? "push" : "pull",
    remote: job.plan.remote!.origin,
    number: numberOf(job),
    label: relayLabels.get(job) ?? null,
    startedAt: job.startedAt.toISOString(),
    node: job.node ?? null,
    bytes: isHere ? job.bytes : null,
    bitsPerSecond: isHere && job.state === "running" ? monitor.ratesOf(job).bitsPerSecond : null,
    ...describeJob(job),
  };
}

/** A relay keeps its number when another is stopped. */
function numberOf(job: StreamJob): number {
  if (!relayNumbers.has(job)) {
    const number = (lastRelayNumbers.get(job.stream) ?? 0) + 1;
    lastRelayNumbers.set(job.stream, number);
    relayNumbers.set(job, number);
  }
  return relayNumbers.get(job)!;
}
