import { cpuUsage } from "node:process";
import type { Application } from "../../core/apps/application.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import { addTraffic, noTraffic, type TrafficTotals } from "../../core/events/counts.ts";
import { type ActivityEvent, activityNameOf, type EventPlace, type Events } from "../../core/events/events.ts";
import type { Job } from "../../core/jobs/job.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { load } from "../../core/live/load.ts";
import type { StreamDirectory } from "../../core/live/stream_directory.ts";
import type { AccessEvent } from "../../log/access_format.ts";
import { droppedLines } from "../../log/log_queue.ts";
import type { ServerLogs } from "../../log/server_logs.ts";
import { Gauge, tenths } from "./gauge.ts";
import { type KeptLine, LogBuffer } from "./log_buffer.ts";
import { StreamRates } from "./stream_rates.ts";

const SAMPLE_MS = 1000;
/** Past this many, an instance has a history only from the moment that someone asks for it. */
const MAX_CHARTED_INSTANCES = 100;

export interface Watcher {
  sampled?(): void;
  logged?(line: KeptLine): void;
  happened?(event: ActivityEvent, place: EventPlace): void;
}

export interface EventCount {
  readonly event: AccessEvent;
  readonly isRefusal: boolean;
  count: number;
}

/**
 * Looks at the whole server once a second, whether or not anyone watches, so that the charts have a past when the console
 * opens. This is the only walk over all clients: a request reads what it has left.
 */
export class Monitor {
  readonly startedAt: Date = new Date();
  readonly server: Gauge = new Gauge();
  readonly log: LogBuffer = new LogBuffer();
  /** When a log was last seen to have lost lines, in milliseconds since 1970. */
  logLostLinesAtMs = 0;
  #lostLines = 0;
  readonly #gauges = new WeakMap<VirtualHost | Application | Instance, Gauge>();
  readonly #rates = new WeakMap<LiveStream | Job, StreamRates>();
  readonly #eventCounts = new WeakMap<VirtualHost, Map<string, EventCount>>();
  /** The one that was asked for last is last. */
  readonly #charted = new Set<Instance>();
  readonly #watchers = new Set<Watcher>();
  readonly #timer = setInterval(() => this.#sample(), SAMPLE_MS);
  readonly #unwatch: readonly (() => void)[];
  #hosts: readonly VirtualHost[] = [];
  #outSamples = 1;
  #last = { atMs: performance.now(), cpuSeconds: cpuSeconds() };

  constructor(logs: ServerLogs, events: Events) {
    this.#unwatch = [
      logs.watch((line, place) => {
        const kept = this.log.add(line, place);
        for (const watcher of this.#watchers) watcher.logged?.(kept);
      }),
      events.listen((event) => {
        if (event.type === "stream") return;
        this.#count(event, event.place);
        for (const watcher of this.#watchers) watcher.happened?.(event, event.place);
      }),
    ];
  }

  get hosts(): readonly VirtualHost[] {
    return this.#hosts;
  }

  /** Until then it only keeps the log. `reportMs` is how often it hears what was sent, if other processes send it. */
  follow(hosts: readonly VirtualHost[], reportMs: number = SAMPLE_MS): void {
    this.#outSamples = Math.ceil(reportMs / SAMPLE_MS);
    this.#hosts = hosts;
    for (const host of hosts) this.#eventCounts.set(host, new Map());
  }

  gaugeOf(subject: VirtualHost | Application | Instance): Gauge {
    return this.#gauges.get(subject) ?? this.#gauges.set(subject, new Gauge()).get(subject)!;
  }

  /** Of a relay, only the bit rate is known. */
  ratesOf(subject: LiveStream | Job): StreamRates {
    return this.#rates.get(subject) ?? this.#rates.set(subject, new StreamRates()).get(subject)!;
  }

  eventCountsOf(host: VirtualHost): Iterable<EventCount> {
    return this.#eventCounts.get(host)!.values();
  }

  /** Keeps its history from now on, if need be at the cost of another's. */
  chart(instance: Instance): Gauge {
    this.#charted.delete(instance);
    if (this.#charted.add(instance).size > MAX_CHARTED_INSTANCES) {
      const [oldest] = this.#charted;
      this.#charted.delete(oldest);
      this.gaugeOf(oldest).history = [];
    }
    return this.gaugeOf(instance);
  }

  /** The returned function ends that. */
  watch(watcher: Watcher): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  close(): void {
    clearInterval(this.#timer);
    for (const unwatch of this.#unwatch) unwatch();
  }

  #sample(): void {
    const [last, now] = [this.#last, this.#last = { atMs: performance.now(), cpuSeconds: cpuSeconds() }];
    const elapsedSeconds = (now.atMs - last.atMs) / 1000;
    const all = noTraffic();
    for (const host of this.#hosts) {
      const present = noTraffic();
      for (const application of host.applications) {
        addTraffic(present, this.#sampleApplication(application, elapsedSeconds));
      }
      addTraffic(all, this.#update(host, present, elapsedSeconds).traffic);
      this.gaugeOf(host).flushWindowMs = this.#widestWindowMs(host.applications);
    }
    const connections = this.#hosts.reduce((sum, { counts }) => sum + counts.connections, 0);
    this.server.update(all, connections, elapsedSeconds, this.#outSamples);
    this.server.flushWindowMs = this.#widestWindowMs(this.#hosts);

    const lostLines = Object.values(droppedLines).reduce((sum, count) => sum + count);
    if (lostLines > this.#lostLines) this.logLostLinesAtMs = Date.now();
    this.#lostLines = lostLines;

    const time = new Date().toISOString();
    const common = { time, cpuPercent: null, memoryBytes: null };
    const cpuPercent = tenths(100 * (now.cpuSeconds - last.cpuSeconds) / elapsedSeconds);
    this.server.record({ ...common, cpuPercent, memoryBytes: Deno.memoryUsage().rss });
    for (const instance of this.#charted) if (instance.closing !== undefined) this.#charted.delete(instance);
    for (const subject of [...this.#hosts, ...this.#charted]) this.gaugeOf(subject).record(common);
    for (const watcher of this.#watchers) watcher.sampled?.();
  }

  /** Returns the traffic of the connections that are open. */
  #sampleApplication(application: Application, elapsedSeconds: number): TrafficTotals {
    const present = application.counts.openTraffic;
    const { delay } = application.settings.live;
    const windowMs = delay === "auto" ? tenths(load.windowMs) : delay;
    let isOnAir = this.#readStreams(application, application.shared?.streams);
    for (const instance of application.instances.values()) {
      const own = instance.counts.openTraffic;
      addTraffic(present, own);
      const hasStream: boolean = application.hasScript ? this.#readStreams(application, instance.streams) : isOnAir;
      this.#update(instance, own, elapsedSeconds).flushWindowMs = hasStream ? windowMs : 0;
      isOnAir ||= hasStream;
      if (this.#charted.size < MAX_CHARTED_INSTANCES) this.#charted.add(instance);
    }
    this.#update(application, present, elapsedSeconds).flushWindowMs = isOnAir ? windowMs : 0;
    return present;
  }

  #widestWindowMs(subjects: readonly (VirtualHost | Application)[]): number {
    return subjects.reduce((most, subject) => Math.max(most, this.gaugeOf(subject).flushWindowMs), 0);
  }

  #update(subject: VirtualHost | Application | Instance, present: TrafficTotals, elapsedSeconds: number): Gauge {
    const [gauge, totals] = [this.gaugeOf(subject), { ...subject.counts.closedTraffic }];
    addTraffic(totals, present);
    gauge.update(totals, subject.counts.connections, elapsedSeconds, this.#outSamples);
    return gauge;
  }

  /** Returns whether any is on air. */
  #readStreams({ jobs }: Application, directory: StreamDirectory | undefined): boolean {
    const streams = directory?.all ?? [];
    for (const stream of streams) {
      if (stream.isOnAir) this.ratesOf(stream).read(stream.meter, this.#last.atMs);
      else this.#rates.delete(stream);
      for (const job of jobs.of(stream)) {
        if (job.plan.remote === undefined || job.state !== "running") this.#rates.delete(job);
        else this.ratesOf(job).read({ bytes: job.bytes }, this.#last.atMs);
      }
    }
    return streams.some(({ isOnAir }) => isOnAir);
  }

  #count(happened: ActivityEvent, place: EventPlace): void {
    const host = this.#hosts.find(({ adaptorName, settings }) =>
      adaptorName === place.adaptor && settings.name === place.virtualHost
    );
    if (host === undefined || place.application === undefined) return;
    const counts = this.#eventCounts.get(host)!;
    const [event, isRefusal] = [activityNameOf(happened), happened.type === "refused"];
    const key = `${event} ${isRefusal}`;
    if (!counts.has(key)) counts.set(key, { event, isRefusal, count: 0 });
    counts.get(key)!.count++;
  }
}

export function cpuSeconds(): number {
  const { user, system } = cpuUsage();
  return (user + system) / 1e6;
}
