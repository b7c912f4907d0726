/** Starts and stops recordings and relays for administrators. */

import { Refusal } from "../../base/refusal.ts";
import { mayReach } from "../../config/grants.ts";
import { type Endpoint, remoteOf } from "../../core/jobs/connector.ts";
import type { JobSpec } from "../../core/jobs/job_plan.ts";
import type { StreamJob } from "../../core/jobs/registry.ts";
import { messageOf, quote } from "../../log/log.ts";
import { AdminError, missing } from "../problem.ts";
import { recordingsOf } from "./jobs.ts";
import type { Place } from "./place.ts";
import type { Scope } from "./scope.ts";
import { findLive } from "./streams.ts";

/** The jobs that keep an instance loaded. Asking for one of them again must not add to that. */
const holding = new WeakSet<StreamJob>();

/** The job keeps its instance loaded, and ends if the instance is stopped. A stream that is not on air is waited for. */
export async function startJob(scope: Scope, place: Place, name: string, spec: JobSpec): Promise<StreamJob> {
  const { application, folders, streams } = place;
  const address = place.addressOf(name);
  // All administrators are one owner of jobs, but a relay is held to the grants of the one who has asked for it.
  const grants = { checkReach: (server: Endpoint) => checkReach(scope, place, server) };

  try {
    if ("url" in spec) grants.checkReach(remoteOf(place.host.services.connectors, spec.url));
    const isPublished = streams?.find(address.key)?.silenceMs !== undefined ||
      streams?.isPublishedElsewhere(address.key);
    if (spec.kind === "pull" && isPublished) throw new AdminError("conflict", "The stream is already being published.");
    return await application.withInstance(folders, (instance) => {
      // Held and released at once, so that an instance that was loaded for a job that cannot start is unloaded again.
      instance.hold()();
      const plan = { ...application.jobs.planOf(instance, address, spec, grants), spec };
      const job = application.jobs.startPlan(instance, address, plan, scope.admin.jobOwner);
      if (!holding.has(job)) job.done.then(instance.hold(() => job.stop()));
      holding.add(job);
      const relay = `${spec.kind === "push" ? "to" : "from"} ${job.plan.remote?.origin}`;
      const key = quote(address.key);
      instance.log.info(`${scope.actor} ${spec.kind === "record" ? `records ${key}` : `relays ${key} ${relay}`}`);
      return job;
    });
  } catch (error) {
    if (error instanceof TypeError) throw new AdminError("bad-request", `${messageOf(error)}.`);
    if (!(error instanceof Refusal && error.details.isMisplaced)) throw error;
    const { message, details: { note } } = error;
    throw new AdminError("conflict", note === undefined ? message : `${message} Start the job there: ${note}.`);
  }
}

/**
 * Stops a recording, whoever started it, and resolves when the file is whole. The name chooses the format, as it does for
 * starting one. A name without a format also stops an MP4 recording, if that is the only one. A recording that has failed
 * is taken off the list.
 */
export async function stopRecording(scope: Scope, place: Place, name: string): Promise<void> {
  const { stream } = findLive(place, name);
  const format = place.addressOf(name).format === "mp4" ? "mp4" : "flv";
  const recordings = recordingsOf(place, stream);
  const job = recordings.find(({ plan }) => plan.format === format) ?? (format === "flv" ? recordings[0] : undefined);
  if (job === undefined) missing("The stream is not being recorded.");
  if (!job.isActive) return place.application.jobs.dismiss(job);
  place.log.info(`${scope.actor} stops the recording of ${quote(stream.key)}`);
  await job.stop();
}

export async function stopRelay(scope: Scope, place: Place, name: string, id: string): Promise<void> {
  const { stream } = findLive(place, name);
  const job = place.application.jobs.of(stream).find((job) => job.id === id && job.plan.remote !== undefined);
  if (job === undefined) missing(`There is no relay ${quote(id)}.`);
  place.log.info(`${scope.actor} stops a relay of ${quote(stream.key)}`);
  await job.stop();
}

/** The administrator of a virtual host is a tenant, and may reach no further than that host's handlers. */
function checkReach(scope: Scope, { host, application }: Place, { hostname, port, origin }: Endpoint): void {
  if (scope.isWholeServer || mayReach(host.settings.sandboxOf(application.name).grants, hostname, port)) return;
  throw new AdminError("forbidden", `The application may not reach ${origin}; AllowNet in Vhost.xml would grant it.`);
}
