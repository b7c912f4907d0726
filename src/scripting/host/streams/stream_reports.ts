import type { Instance } from "../../../core/apps/instance.ts";
import type { Client } from "../../../core/clients/client.ts";
import type { ServerEvent } from "../../../core/events/events.ts";
import type { TrackInfo } from "../../../media/codecs/describe.ts";
import { codecName } from "../../../media/codecs/names.ts";
import type { Track } from "../../api.ts";
import type { StreamState } from "../../bridge/messages.ts";
import type { ScriptRun } from "../script_run.ts";
import type { HandlerJobs } from "./handler_jobs.ts";

/**
 * Listens to an instance's events, and passes those of its streams to its handler: the state that `Stream` objects read,
 * `onLive` and `onOffline`. It outlasts the handler's process, so a broadcast that ends during a restart still has its end.
 */
export class StreamReports {
  readonly #instance: Instance;
  readonly #jobs: HandlerJobs;
  readonly #findClient: (id: string) => Client | undefined;
  /** The streams for which `onLive` has been called, and `onOffline` has not, with the run that it was last called in. */
  readonly #announced = new Map<string, ScriptRun>();
  /** Announced broadcasts that ended while no run could be told. */
  readonly #ended = new Set<string>();
  /** The streams whose state has changed since it was last sent. Changes in one turn share a message. */
  readonly #stale = new Set<string>();
  #run: ScriptRun | undefined;

  constructor(instance: Instance, jobs: HandlerJobs, findClient: (id: string) => Client | undefined) {
    this.#instance = instance;
    this.#jobs = jobs;
    this.#findClient = findClient;
    instance.events.listen((event) => this.#hear(event));
  }

  /** Keeps a new run informed from now on, and gives the state that it starts with. */
  attach(run: ScriptRun): StreamState[] {
    const { streams, clients } = this.#instance;
    this.#run = run;
    const plays = [...clients].flatMap(({ uses }) => [...uses.keys()]).filter(({ role }) => role === "play");
    const viewers = Map.groupBy(plays, ({ address }) => address.key);
    return [...new Set([...streams.all.map(({ key }) => key), ...viewers.keys()])]
      .map((key) => ({ ...this.#stateOf(run, key), viewers: viewers.get(key)?.map(({ client }) => client.id) }));
  }

  detach(): void {
    this.#run = undefined;
  }

  /** Call this when the run's start function has returned. `untilKnown` resolves once the run has met a client again. */
  catchUp(untilKnown: (clientId: string) => Promise<unknown>): void {
    for (const key of this.#ended) this.#offline(key);
    for (const { key, publisherId } of this.#instance.streams.all) {
      if (publisherId === undefined) this.#live(key);
      else untilKnown(publisherId).then(() => this.#live(key));
    }
  }

  #hear(event: ServerEvent): void {
    if (event.type === "stream") {
      this.#markStale(event.key);
      if (event.change === "live") this.#live(event.key);
      else if (event.change === "offline") this.#offline(event.key);
    } else if (event.type === "publish" || event.type === "unpublish") {
      this.#markStale(event.address.key);
      // Sent now, so that `onUnpublish` already sees the publisher as gone.
      this.#flush();
    } else if ((event.type === "play" || event.type === "stop") && event.client !== undefined) {
      const { address: { key: stream }, client: { id: client } } = event;
      // One client may play a stream twice.
      const isPlaying = this.#findClient(client)?.uses.keys().some((use) =>
        use.role === "play" && use.address.key === stream
      );
      this.#run?.process.bridge.tell("viewerChanged", {
        run: this.#run.id,
        stream,
        client,
        isPlaying: isPlaying === true,
      });
    }
  }

  #live(key: string): void {
    const run = this.#run;
    if (run?.isStarting !== false || this.#announced.get(key) === run || !this.#instance.streams.find(key)?.isLive) {
      return;
    }
    this.#announced.set(key, run);
    this.#flush();
    run.process.bridge.request("live", { run: run.id, stream: key }).then((isWhole) => {
      // A listener that failed may not have come to its jobs, and they must not be stopped for that.
      if (isWhole === true && this.#run === run) this.#jobs.dropUndeclared({ onLiveOf: key, run: run.id });
    }, () => {});
  }

  #offline(key: string): void {
    const run = this.#run;
    if (!this.#announced.has(key)) return;
    if (run?.isStarting !== false) return void this.#ended.add(key);
    this.#announced.delete(key);
    this.#ended.delete(key);
    this.#flush();
    run.process.bridge.tell("offline", { run: run.id, stream: key });
  }

  #markStale(key: string): void {
    if (this.#run !== undefined && this.#stale.add(key).size === 1) queueMicrotask(() => this.#flush());
  }

  #flush(): void {
    const run = this.#run;
    for (const key of this.#stale) {
      run?.process.bridge.tell("streamChanged", { run: run.id }, [this.#stateOf(run, key)]);
    }
    this.#stale.clear();
  }

  #stateOf(run: ScriptRun, key: string): StreamState {
    const { streams, application } = this.#instance;
    const stream = streams.find(key);
    return {
      key,
      isOnAir: stream?.isOnAir ?? false,
      publisher: stream?.publisherId,
      tracks: stream?.tracks.map(describeTrack) ?? [],
      jobs: application.jobs.of(stream).filter(({ isActive }) => isActive).map((job) => (
        { handle: run.jobs.handleOf(job), kind: job.plan.kind, state: job.state, error: job.error?.message }
      )),
    };
  }
}

function describeTrack({ kind, codec, width, height, sampleRateHz, channelCount }: TrackInfo): Track {
  return {
    kind,
    codec: codecName(codec),
    ...width && { width, height },
    ...sampleRateHz && { sampleRate: sampleRateHz, channels: channelCount },
  };
}
