/** What a publisher's mode, `live`, `record` or `append`, does to the recording of its stream. */

import { Refusal } from "../../base/refusal.ts";
import { quote } from "../../log/log.ts";
import type { StreamAddress } from "../access/address.ts";
import type { Job } from "../jobs/job.ts";
import type { JobOwner } from "../jobs/job_plan.ts";
import { recordPlan } from "../jobs/record.ts";
import type { Client } from "./client.ts";
import type { PublishMode } from "./session.ts";

/** All publishers are one owner, so that an encoder that reconnects finds its recording still its own. */
const PUBLISHERS: JobOwner = {};

/** Starts the recording that a publisher asks for. One that asks for none ends what the publisher before it asked for. */
export function recordForPublisher(
  client: Client,
  address: StreamAddress,
  mode: PublishMode,
): Job | Refusal | undefined {
  const { instance } = client;
  const { jobs } = instance.application;
  try {
    if (mode !== "live") {
      return jobs.startPlan(instance, address, recordPlan(instance, address, mode, client), PUBLISHERS);
    }
  } catch (error) {
    if (error instanceof Refusal) return error;
    throw error;
  }
  for (const job of jobs.of(instance.streams.find(address.key))) job.disown(PUBLISHERS);
  return undefined;
}

/** `EraseOnPublish`: removes the recording of a name that has gone live, if the client could have recorded over it. */
export async function eraseRecording(client: Client, address: StreamAddress): Promise<void> {
  const { application: { settings, library, plugins, jobs }, streams, log } = client.instance;
  const isRecording = jobs.of(streams.find(address.key)).some((job) => job.isActive && job.plan.format === "flv");
  if (!settings.allowRecord || isRecording) return;
  try {
    const path = await library.recordingPath(await plugins.authorize("record", address, client));
    if (library.storage.recordings.has(path)) return;
    await Deno.remove(path);
    log.info(`Erased the recording of ${quote(address.key)} (EraseOnPublish)`);
  } catch {
    // There is no such file, or the client may not remove it. The live stream is not affected either way.
  }
}
