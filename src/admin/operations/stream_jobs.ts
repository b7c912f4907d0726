import { mayReach } from "../../config/grants.ts";
import { addressesInApplication, addressInInstance, type StreamAddress } from "../../core/access/address.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { Job } from "../../core/jobs/job.ts";
import type { Relay } from "../../core/live/live_stream.ts";
import type { RecordMode } from "../../core/recording/recorder.ts";
import { messageOf, quote } from "../../log/log.ts";
import { startPull, startPush } from "../../protocols/rtmp/client/relay.ts";
import { parseStreamUrl } from "../../protocols/rtmp/client/rtmp_url.ts";
import { AdminError, missing } from "../problem.ts";
import type { Place } from "./place.ts";
import type { Scope } from "./scope.ts";
import { findLive } from "./streams.ts";

const MAX_JOBS = 1000;

/** The recordings and relays that administrators have started. Each keeps its instance loaded, and ends with it. */
export class StreamJobs {
  readonly #running = new Set<Job>();

  /** A stream that is not on air yet is recorded once it is. */
  record(scope: Scope, place: Place, name: string, mode: RecordMode): Promise<Job> {
    const address = addressOf(place, name);
    return this.#start(place, (instance) => {
      const job = place.application.recordings.start(instance, address, mode);
      instance.log.info(`${scope.actor} records ${quote(address.key)}`);
      return { job };
    }).then(({ job }) => job);
  }

  relay(scope: Scope, place: Place, name: string, direction: Relay["direction"], url: string): Promise<Relay> {
    const [{ key }, remote] = [addressOf(place, name), remoteOf(url)];
    const { hostname, port, origin } = remote.url;
    // The administrator of a virtual host is a tenant, and may reach no further than that host's handlers.
    if (
      !scope.isWholeServer && !mayReach(place.host.settings.sandboxOf(place.application.name).grants, hostname, port)
    ) {
      throw new AdminError(
        "forbidden",
        `The application may not reach ${origin}; AllowNet in Vhost.xml would grant it.`,
      );
    }
    if (direction === "pull" && place.streams?.find(key)?.silenceMs !== undefined) {
      throw new AdminError("conflict", "The stream is already being published.");
    }
    return this.#start(place, ({ streams, log }) => {
      const stream = streams.open(key);
      const job = direction === "push" ? startPush(stream, remote, false, log) : startPull(stream, remote, log);
      log.info(`${scope.actor} relays ${quote(key)} ${direction === "push" ? "to" : "from"} ${origin}`);
      return stream.relays.values().find((relay) => relay.job === job)!;
    });
  }

  async close(): Promise<void> {
    await Promise.all([...this.#running].map((job) => job.stop()));
  }

  #start<Started extends { readonly job: Job }>(
    place: Place,
    start: (instance: Instance) => Started,
  ): Promise<Started> {
    if (this.#running.size >= MAX_JOBS) throw new AdminError("limit", `${MAX_JOBS} recordings and relays are running.`);
    return place.application.withInstance(place.folders, (instance) => {
      let job: Job | undefined;
      const release = instance.hold(() => job?.stop());
      try {
        const started = start(instance);
        this.#running.add(job = started.job);
        job.done.then(() => (this.#running.delete(started.job), release()));
        return started;
      } catch (error) {
        release();
        throw error;
      }
    });
  }
}

/** Whoever started it. Resolves when the file is whole. */
export async function stopRecording(scope: Scope, place: Place, name: string): Promise<void> {
  const { stream } = findLive(place, name);
  const job = place.application.recordings.of(stream);
  if (!job?.isActive) missing("The stream is not being recorded.");
  logOf(place).info(`${scope.actor} stops the recording of ${quote(stream.key)}`);
  await job.stop();
}

export async function stopRelay(scope: Scope, place: Place, name: string, id: string): Promise<void> {
  const { stream } = findLive(place, name);
  const relay = stream.relays.values().find((relay) => relay.id === id) ?? missing(`There is no relay ${quote(id)}.`);
  logOf(place).info(`${scope.actor} stops a relay of ${quote(stream.key)}`);
  await relay.job.stop();
}

function logOf({ instance, application }: Place): Instance["log"] {
  return (instance ?? application).log;
}

function addressOf({ application, folders }: Place, name: string): StreamAddress {
  return application.hasScript
    ? addressInInstance(folders, name)
    : addressesInApplication({ application: application.name, instance: folders, query: "" }, name)[0];
}

function remoteOf(url: string): ReturnType<typeof parseStreamUrl> {
  try {
    return parseStreamUrl(url);
  } catch (error) {
    throw new AdminError("bad-request", `${messageOf(error)}.`);
  }
}
