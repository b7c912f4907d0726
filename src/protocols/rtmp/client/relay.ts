import type { AmfObject } from "../../../base/amf/values.ts";
import { aborted, BackOff, sleep } from "../../../base/timers.ts";
import { Job } from "../../../core/jobs/job.ts";
import type { LiveStream, Publication, Relay } from "../../../core/live/live_stream.ts";
import { type Log, messageOf, quote } from "../../../log/log.ts";
import { StatusError } from "../wire/pending_calls.ts";
import { pushSubscriber, startPublishing } from "./publish.ts";
import { publishedOnDemand, startPulling } from "./pull.ts";
import { RtmpClient, throwIfError } from "./rtmp_client.ts";
import type { RtmpUrl } from "./rtmp_url.ts";

export interface Remote {
  readonly url: RtmpUrl;
  readonly streamName: string;
}

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 30_000;
const PULL_BUFFER_MS = 1000;
/** Some ingest servers accept only agents that look like an encoder. */
const ENCODER_AGENT = "FMLE/3.0 (compatible; Afterglow)";

/**
 * Publishes a stream to another server whenever it is on air. The destination is one more viewer, and can slow no
 * other.
 */
export function startPush(stream: LiveStream, remote: Remote, isUntilOffAir: boolean, log: Log): Job {
  return startRelay(stream, "push", remote, async (job, signal) => {
    let period = new AbortController();
    const unwatch = stream.watch((event) => {
      if (event === "off-air" && isUntilOffAir) job.stop();
      if (event !== "publisher-gone") period.abort();
    });
    try {
      while (!signal.aborted && (stream.isOnAir || !isUntilOffAir)) {
        period = new AbortController();
        const change = AbortSignal.any([signal, period.signal]);
        job.set("waiting");
        if (!stream.isOnAir) await aborted(change);
        else {await keepTrying(job, change, `Pushing ${quote(stream.key)} to ${remote.url.origin}`, log, (started) =>
            push(stream, remote, change, started));}
      }
    } finally {
      unwatch();
    }
  });
}

/** Feeds a stream from one on another server. */
export function startPull(stream: LiveStream, remote: Remote, log: Log): Job {
  return startRelay(stream, "pull", remote, async (job, signal) => {
    const unwatch = stream.watch(() => {});
    const claim = () => stream.seize({ isServer: true, displaced: () => job.stop() });
    await keepTrying(
      job,
      signal,
      `Pulling ${quote(stream.key)} from ${remote.url.origin}`,
      log,
      (started) =>
        pull(claim, remote, signal, started, (problem) => log.warning(`Stream ${quote(stream.key)}: its ${problem}`)),
    );
    unwatch();
  });
}

/** The stream lists it for as long as it lasts. */
function startRelay(
  stream: LiveStream,
  direction: Relay["direction"],
  { url }: Remote,
  work: (job: Job, signal: AbortSignal) => Promise<void>,
): Job {
  const relay = { id: crypto.randomUUID(), direction, remote: url.origin, job: new Job(work) };
  stream.relays.add(relay);
  relay.job.done.then(() => stream.relays.delete(relay));
  return relay.job;
}

async function keepTrying(
  job: Job,
  signal: AbortSignal,
  what: string,
  log: Log,
  attempt: (started: () => void) => Promise<void>,
): Promise<void> {
  const backOff = new BackOff(FIRST_RETRY_MS, LAST_RETRY_MS);
  while (!signal.aborted) {
    const startMs = performance.now();
    try {
      await attempt(() => {
        log.info(what);
        job.set("running");
      });
    } catch (error) {
      if (signal.aborted) return;
      // A server's description usually quotes the stream's name, which is the key.
      const cause = error instanceof StatusError ? error.code : messageOf(error);
      if (job.error?.message !== cause) log.warning(`${what} failed, and will be tried again: ${cause}`);
      job.set("retrying", new Error(cause));
      await sleep(backOff.after(performance.now() - startMs), signal);
    }
  }
}

async function push(
  stream: LiveStream,
  { url, streamName }: Remote,
  signal: AbortSignal,
  started: () => void,
): Promise<void> {
  await withClient(url, ENCODER_AGENT, signal, async (client, untilOver) => {
    client.expectsReplies = false;
    client.tell(0, "releaseStream", streamName);
    client.tell(0, "FCPublish", streamName);
    const publishing = new AbortController();
    const streamId = await untilOver(
      startPublishing(client, { name: streamName, mode: "live", signal: publishing.signal, onStatus: throwIfError }),
    );
    const subscriber = pushSubscriber(client, streamId, (error) => client.cut(error));
    stream.subscribe(subscriber);
    started();
    try {
      await untilOver(new Promise(() => {}));
    } finally {
      stream.unsubscribe(subscriber);
      client.tell(0, "FCUnpublish", streamName);
      publishing.abort();
    }
  });
}

async function pull(
  claim: () => Publication,
  { url, streamName }: Remote,
  signal: AbortSignal,
  started: () => void,
  warn: (problem: string) => void,
): Promise<void> {
  const target = publishedOnDemand(claim);
  const onStatus = (info: AmfObject) => {
    throwIfError(info);
    if (info.code === "NetStream.Play.Start") started();
    if (info.code !== "NetStream.Play.Stop") return;
    target.end("stopped");
    // After this a server sends nothing more, even if its publisher returns.
    throw new Error("The stream has ended");
  };
  await withClient(url, undefined, signal, async (client, untilOver, attempt) => {
    client.tell(0, "FCSubscribe", streamName);
    await untilOver(
      startPulling(client, { name: streamName, bufferMs: PULL_BUFFER_MS, signal: attempt, target, onStatus, warn }),
    );
    await untilOver(new Promise(() => {})).finally(() => target.end(signal.aborted ? "stopped" : "lost"));
  });
}

/**
 * `untilOver` makes a step reject as soon as the connection ends or the signal aborts. `attempt` aborts with the
 * signal, or when the work is over.
 */
async function withClient(
  url: RtmpUrl,
  agent: string | undefined,
  signal: AbortSignal,
  work: (client: RtmpClient, untilOver: <T>(step: Promise<T>) => Promise<T>, attempt: AbortSignal) => Promise<void>,
): Promise<void> {
  const client = await RtmpClient.connect(url, { agent, signal });
  const finished = new AbortController();
  const attempt = AbortSignal.any([signal, finished.signal]);
  const over = Promise.race([client.closed, aborted(attempt)]);
  try {
    await work(
      client,
      (step) => Promise.race([step, over.then((error) => Promise.reject(error ?? new Error("The relay has stopped")))]),
      attempt,
    );
  } finally {
    finished.abort();
    await client.close();
  }
}
