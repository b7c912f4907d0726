import { Emitter } from "../../base/emitter.ts";
import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { Application } from "../../core/apps/application.ts";
import { reportListener } from "../../core/events/events.ts";
import type { LiveStream, Publication, Publisher } from "../../core/live/live_stream.ts";
import type { ProxyRequest } from "../edge/destination.ts";
import type { FeedDialer, OriginPulls } from "../edge/origin_pull.ts";
import { LEASE_MS, type Member, RENEW_EVERY_MS } from "./members.ts";
import type { ClusterNode } from "./node.ts";
import { keyOf, type Lease, type Subject } from "./owners.ts";
import { subjectOf } from "./rooms.ts";

const RETRY_MS = 200;
/** Long enough for a dead owner's lease to run out. */
const TAKE_MS = LEASE_MS + 2 * RENEW_EVERY_MS;

/** A publisher that has a stream on this node or is asking for it, or a job that feeds it. */
interface Claimant {
  /** A job keeps the stream's name even while it sends nothing. A silent client can be replaced by another. */
  readonly isJob: boolean;
  /** Called if another node takes the stream. */
  evict?(): void;
}

interface Published {
  readonly application: Application;
  readonly claimants: Set<Claimant>;
}

interface Followed {
  readonly subject: Subject;
  readonly stream: LiveStream;
  /** The id of the node that the pull last connected to. */
  source: string | undefined;
}

/**
 * The live streams of applications with no script. Each is owned where it is published, and pulled where it is played.
 */
export class Streams {
  readonly #node: ClusterNode;
  readonly #pulls: OriginPulls;
  readonly #published = new Map<Lease, Published>();
  readonly #ownerChanges = new Emitter<void>(reportListener);
  readonly #followed = new Map<string, Followed>();

  constructor(node: ClusterNode, pulls: OriginPulls) {
    this.#node = node;
    this.#pulls = pulls;
  }

  /** The node that the stream is published on, if that is not this one. */
  remoteOwnerOf(application: Application, key: string): Member | undefined {
    return this.#sourceOf(subjectOf("stream", application, key));
  }

  /** Resolves to the stream's owner, which may be this node, as soon as it has one. Gives up when the signal aborts. */
  async untilOwned(application: Application, stream: LiveStream, signal: AbortSignal): Promise<Member | undefined> {
    const subject = subjectOf("stream", application, stream.key);
    while (!signal.aborted && this.#node.ownerOf(subject) === undefined) {
      const changed = new AbortController();
      const unwatch = stream.watch(() => changed.abort());
      const unlisten = this.#ownerChanges.listen(() => changed.abort());
      // The owner's record can arrive before its node's does, and that has no event, so this also polls.
      await sleep(RENEW_EVERY_MS, AbortSignal.any([signal, changed.signal]));
      unwatch();
      unlisten();
    }
    return signal.aborted ? undefined : this.#node.ownerOf(subject);
  }

  /** Makes this node the stream's owner until `leave` is called. Rejects with a `Refusal` if another node owns it. */
  async own(application: Application, key: string, claimant: Claimant): Promise<{ lease: Lease; leave(): void }> {
    const lease = await this.#take(subjectOf("stream", application, key));
    const published = this.#published.get(lease) ?? { application, claimants: new Set() };
    this.#published.set(lease, published);
    published.claimants.add(claimant);
    lease.onLost = () => published.claimants.forEach(({ evict }) => evict?.());
    const stream = application.shared!.streams.find(key);
    if (stream !== undefined) this.#pulls.of(stream)?.restart();
    const leave = () => {
      if (!published.claimants.delete(claimant) || published.claimants.size > 0) return;
      this.#published.delete(lease);
      this.#node.owners.release(lease);
    };
    return { lease, leave };
  }

  /** Rejects with a `Refusal`. */
  async claim(application: Application, key: string, publisher: Publisher): Promise<Publication> {
    const claimant: Claimant = { isJob: false };
    const { lease, leave } = await this.own(application, key, claimant);
    const displaced = () => {
      leave();
      publisher.displaced();
    };
    try {
      const stream = application.shared!.streams.open(key);
      const { write, notice, end } = await stream.claim({ ...publisher, displaced });
      if (!lease.isHeld) {
        end("lost");
        throw taken();
      }
      claimant.evict = () => {
        end("lost");
        displaced();
      };
      return {
        write,
        notice,
        end(how) {
          end(how);
          leave();
        },
      };
    } catch (error) {
      leave();
      throw error;
    }
  }

  /** Pulls the stream from whichever other node owns it, now or later. */
  follow(application: Application, stream: LiveStream): void {
    const subject = subjectOf("stream", application, stream.key);
    const key = keyOf(subject);
    if (this.#followed.get(key)?.stream !== stream) this.#followed.set(key, { subject, stream, source: undefined });
    const followed = this.#followed.get(key)!;
    const dial: FeedDialer = async (options) => {
      const source = this.#sourceOf(subject);
      followed.source = source?.id;
      if (source === undefined) return undefined;
      const { connection } = await source.destination.connect(feedRequest(application, stream.key), options);
      return { connection, streamName: stream.key };
    };
    this.#pulls.feed(stream, dial, application);
  }

  ownerChanged(subject: Subject): void {
    this.#ownerChanges.emit();
    const followed = this.#followed.get(keyOf(subject));
    if (followed !== undefined) this.#steer(followed);
  }

  tick(): void {
    for (const [key, followed] of this.#followed) {
      if (this.#pulls.of(followed.stream) === undefined) this.#followed.delete(key);
      else this.#steer(followed);
    }
    // As on one server, a silent publisher makes way for another.
    for (const [lease, { application, claimants }] of this.#published) {
      const silenceMs = application.shared!.streams.find(lease.subject.name)?.silenceMs ?? 0;
      const isSilent = silenceMs > application.settings.live.takeoverMs &&
        !claimants.values().some(({ isJob }) => isJob);
      if (isSilent === lease.isOffered) continue;
      lease.isOffered = isSilent;
      this.#node.owners.confirm(lease).catch(() => {});
    }
  }

  /**
   * Moves a pull to the stream's new owner. With no owner the pull is left alone, since the last frames may still be
   * arriving.
   */
  #steer(followed: Followed): void {
    const source = this.#sourceOf(followed.subject);
    if (source === undefined || source.id === followed.source) return;
    followed.source = source.id;
    this.#pulls.of(followed.stream)?.restart();
  }

  #sourceOf(subject: Subject): Member | undefined {
    const owner = this.#node.ownerOf(subject);
    return owner?.id === this.#node.id ? undefined : owner;
  }

  /**
   * If another node owns the stream, this waits to see whether it is alive. After a crash, an encoder reconnects before
   * the lease expires.
   */
  async #take(subject: Subject): Promise<Lease> {
    const startMs = performance.now();
    while (performance.now() - startMs < TAKE_MS) {
      const outcome = await this.#node.take(subject);
      if (typeof outcome !== "string" && outcome.isHeld) return outcome;
      if (typeof outcome === "string" && (this.#node.members.all.get(outcome)?.heardAtMs ?? 0) > startMs + RETRY_MS) {
        break;
      }
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
    throw taken();
  }
}

function taken(): Refusal {
  return new Refusal("bad-name", "The stream is already being published.", { isTaken: true });
}

/** A connection to another node that passes no gate, because it is for this node and not for a client. */
export function feedRequest({ name, host }: Application, key: string, instance: readonly string[] = []): ProxyRequest {
  const app = [name, ...instance].map(encodeURIComponent).join("/");
  const url = `rtmp://${host.settings.hostnames[0] ?? ""}/${app}`;
  const info = { ip: "", localIp: "", protocol: "rtmp", url, agent: "Afterglow", pageUrl: "", swfUrl: "" };
  return { app, info, args: [], isLocal: false, feed: { id: key, key } };
}
