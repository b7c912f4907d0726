import type { AmfObject } from "../../../base/amf/values.ts";
import { aborted } from "../../../base/timers.ts";
import { publishedOnDemand, type RelayAttempt, type Remote } from "../../../core/jobs/connector.ts";
import type { LiveStream, Publication } from "../../../core/live/live_stream.ts";
import { converted } from "../../../core/renditions/conversions.ts";
import { StatusError } from "../wire/pending_calls.ts";
import { pushSubscriber, startPublishing } from "./publish.ts";
import { startPulling } from "./pull.ts";
import { RtmpClient, throwIfError } from "./rtmp_client.ts";
import { parseStreamUrl, type RtmpUrl } from "./rtmp_url.ts";
import { explainStatus } from "./status_text.ts";

type StreamUrl = ReturnType<typeof parseStreamUrl>;

const PULL_BUFFER_MS = 1000;
/** Some ingest servers accept only agents that look like an encoder. */
const ENCODER_AGENT = "FMLE/3.0 (compatible; Afterglow)";

/** The `Connector` for `rtmp://` and `rtmps://` URLs. */
export function rtmpRemote(text: string): Remote {
  const target = parseStreamUrl(text);
  const { url: { origin, hostname, port, isSecure, app }, streamName } = target;
  return {
    id: `${isSecure ? "rtmps" : "rtmp"}://${hostname.toLowerCase()}:${port}/${app}/${streamName}`,
    origin,
    hostname,
    port,
    push: (stream, attempt) => push(stream, target, attempt).catch(withoutSecrets),
    pull: (claim, attempt) => pull(claim, target, attempt).catch(withoutSecrets),
  };
}

/** A server's description of an error usually quotes the stream's name, which is the key. */
function withoutSecrets(error: unknown): never {
  throw error instanceof StatusError ? new Error(explainStatus(error.code)) : error;
}

async function push(source: LiveStream, { url, streamName }: StreamUrl, attempt: RelayAttempt): Promise<void> {
  await withClient(url, ENCODER_AGENT, attempt, async (client, untilOver) => {
    client.expectsReplies = false;
    client.tell(0, "releaseStream", streamName);
    client.tell(0, "FCPublish", streamName);
    const publishing = new AbortController();
    const streamId = await untilOver(
      startPublishing(client, { name: streamName, mode: "live", signal: publishing.signal, onStatus: throwIfError }),
    );
    const subscriber = pushSubscriber(client, streamId, (error) => client.cut(error), () => source.notices);
    // Most ingest servers list no codecs, and take no sound but AAC.
    const takesAnySound = client.speaksEnhanced && !client.capabilities.features.refusedCodecs.includes("Opus");
    const stream = takesAnySound ? source : converted(source, "aac");
    const unwatch = stream.watch(() => {});
    stream.subscribe(subscriber);
    attempt.started();
    try {
      await untilOver(new Promise(() => {}));
    } finally {
      stream.unsubscribe(subscriber);
      unwatch();
      client.tell(0, "FCUnpublish", streamName);
      publishing.abort();
    }
  });
}

async function pull(claim: () => Publication, { url, streamName }: StreamUrl, attempt: RelayAttempt): Promise<void> {
  const { signal, started, warn } = attempt;
  const target = publishedOnDemand(claim);
  const onStatus = (info: AmfObject) => {
    throwIfError(info);
    if (info.code === "NetStream.Play.Start") started();
    if (info.code !== "NetStream.Play.Stop") return;
    target.end("stopped");
    // After this a server sends nothing more, even if its publisher returns.
    throw new Error("The stream has ended");
  };
  await withClient(url, undefined, attempt, async (client, untilOver, over) => {
    client.tell(0, "FCSubscribe", streamName);
    await untilOver(
      startPulling(client, { name: streamName, bufferMs: PULL_BUFFER_MS, signal: over, target, onStatus, warn }),
    );
    await untilOver(new Promise(() => {})).finally(() => target.end(signal.aborted ? "stopped" : "lost"));
  });
}

/**
 * Connects, does the work, and closes. `untilOver` makes a step reject as soon as the connection ends or the attempt is
 * called off. The signal that `work` gets aborts then too, and when the work is done.
 */
async function withClient(
  url: RtmpUrl,
  agent: string | undefined,
  { signal, meter }: RelayAttempt,
  work: (client: RtmpClient, untilOver: <T>(step: Promise<T>) => Promise<T>, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const client = await RtmpClient.connect(url, { agent, signal, prepare: meter });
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
