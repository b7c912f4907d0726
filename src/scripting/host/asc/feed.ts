import type { AmfObject } from "../../../base/amf/values.ts";
import { Refusal } from "../../../base/refusal.ts";
import { aborted } from "../../../base/timers.ts";
import { addressInInstance, addressOfKey } from "../../../core/access/address.ts";
import type { Instance } from "../../../core/apps/instance.ts";
import type { Job } from "../../../core/jobs/job.ts";
import { FEED_SLOT, type JobOwner, type JobWork } from "../../../core/jobs/job_plan.ts";
import type { LiveStream, Publication } from "../../../core/live/live_stream.ts";
import { StreamDirectory } from "../../../core/live/stream_directory.ts";
import { findSource } from "../../../core/playback/find_source.ts";
import type { Player } from "../../../core/playback/player.ts";
import { nameOf, type PlayRequest, type PlaySource } from "../../../core/playback/playlist.ts";
import { createStreamPlayer } from "../../../core/playback/stream_player.ts";
import type { PlayEvent } from "../../../core/playback/viewer.ts";
import { messageOf } from "../../../log/log.ts";
import { type StatusLevel, statusObject } from "../../../protocols/rtmp/wire/command.ts";
import { playRemote, type RemoteItem } from "./remote_item.ts";

export interface FeedItem {
  readonly request: PlayRequest;
  /** It is spelled as the stream is. `show` and `mp4:show.f4v` are two streams to FMS, and one here. */
  readonly isOwnName: boolean;
  readonly virtualKey: string | undefined;
  readonly remote: Omit<RemoteItem, "request"> | undefined;
}

export interface FeedOwner {
  /** Resolves once the script has had its say. */
  tell(info: AmfObject): Promise<unknown>;
  readonly jobOwner: JobOwner;
  /** It has nothing more to do. */
  idle(): void;
}

/** One playlist, from a reset to its end. It is a job in the registry. */
interface Playing {
  readonly job: Job;
  readonly player: Player;
  readonly publication: Publication;
  /** The live streams that it may feed from. */
  readonly sourceKeys: Set<string>;
}

const MAX_WAITING_ORDERS = 1000;

/**
 * What a script plays into one stream. Unlike a handler's playlist it grows while it plays, reports each step, and
 * waits for a live item's next publisher.
 */
export class Feed {
  readonly #instance: Instance;
  readonly #key: string;
  readonly #owner: FeedOwner;
  #playing: Playing | undefined;
  #source: PlaySource | undefined;
  #remote: AbortController | undefined;
  #orders: Promise<void> = Promise.resolve();
  #waitingOrders = 0;
  #starts = 0;
  #isClosed = false;

  constructor(instance: Instance, key: string, owner: FeedOwner) {
    this.#instance = instance;
    this.#key = key;
    this.#owner = owner;
  }

  play(item: FeedItem, isReset: boolean): void {
    this.inTurn(async () => {
      try {
        // First, because an item that is missing leaves what is playing as it is.
        const { source, liveKey } = await this.#resolve(item);
        if (this.#isClosed) return;
        if (liveKey === this.#key && item.isOwnName) return this.#vacate();
        // It has those frames already. This is how scripts come to record `show` as `mp4:show.f4v`.
        if (liveKey === this.#key) return void this.#tell("status", "Play.Start", nameOf(item.request));
        if (liveKey !== undefined) this.#instance.application.jobs.checkNoLoop(this.#instance, this.#key, [liveKey]);
        if (isReset || this.#playing === undefined) this.#restart();
        if (liveKey !== undefined) this.#playing!.sourceKeys.add(liveKey);
        this.#source = source;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        return this.#follow({ kind: "refused", name: nameOf(item.request), refusal: error });
      }
      if (isReset) this.#tell("status", "Play.Reset", nameOf(item.request));
      await this.#playing!.player.play(item.request, false);
      // The file is unusable, and nothing else is in the list.
      if (this.#starts === 0) this.#end();
    });
  }

  /** Resolves once the orders given so far have been carried out. */
  get settled(): Promise<void> {
    return this.#orders;
  }

  stop(): void {
    this.inTurn(() => this.#end());
  }

  /** Looking for a file takes a while, and what the script asks next must not overtake it. */
  inTurn(order: () => void | Promise<void>): void {
    if (this.#waitingOrders >= MAX_WAITING_ORDERS) {
      throw new RangeError(`${MAX_WAITING_ORDERS} orders wait for the stream, which is the limit`);
    }
    this.#waitingOrders++;
    this.#orders = this.#orders.then(order).catch((error) => {
      this.#owner.tell(statusObject("error", "NetStream.Failed", messageOf(error)));
    }).then(() => {
      if (--this.#waitingOrders === 0 && this.#playing === undefined) this.#owner.idle();
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#end();
  }

  async #resolve(
    { request, isOwnName, virtualKey, remote }: FeedItem,
  ): Promise<{ source: PlaySource; liveKey?: string }> {
    if (remote !== undefined) return { source: { kind: "live", open: () => this.#openRemote({ ...remote, request }) } };
    const { streams, folders } = this.#instance;
    const address = { ...addressInInstance(folders, request.name), virtualKey };
    // A stream may play its own recording, but not itself.
    const from = isOwnName && request.from === "any" ? 0 : request.from;
    const source = await findSource(this.#instance, [address], from);
    if (source?.kind === "file") return { source };
    if (typeof request.from === "number") throw new Refusal("not-found", `There is no file named ${nameOf(request)}.`);
    return { source: { kind: "live", open: () => streams.open(address.key) }, liveKey: address.key };
  }

  #openRemote(item: RemoteItem): LiveStream {
    const { application, log } = this.#instance;
    const settings = () => application.settings.live;
    const stream = new StreamDirectory({ settings, log, quota: application.host.streams }).open(this.#key);
    this.#remote = new AbortController();
    playRemote(item, stream, (info) => this.#owner.tell(info), this.#remote.signal);
    return stream;
  }

  /** Playing a stream into itself is how scripts force its publisher off, to free the name for another. */
  #vacate(): void {
    this.#end();
    this.#instance.streams.open(this.#key).seize({ isServer: true, displaced() {} }).end("stopped");
  }

  #restart(): void {
    const old = this.#playing;
    // The old publication is not ended but displaced, so that the stream does not go off the air in between.
    this.#silence();
    const sourceKeys = new Set<string>();
    const run: JobWork = ({ stream, job, signal }) => {
      const publication = stream.seize({ isServer: true, displaced: () => job.stop() });
      const player = createStreamPlayer({
        write: publication.write,
        resolve: () => Promise.resolve(this.#source!),
        settled: () => this.#orders,
        notify: (event) => this.#playing?.job === job && this.#follow(event),
      });
      this.#playing = { job, player, publication, sourceKeys };
      signal.addEventListener("abort", () => this.#playing?.job === job && this.#end());
      job.set("running");
      return aborted(signal);
    };
    const plan = { kind: "play", slot: FEED_SLOT, sourceKeys, run } as const;
    this.#instance.application.jobs.startPlan(this.#instance, addressOfKey(this.#key), plan, this.#owner.jobOwner);
    this.#starts = 0;
    if (old === undefined) this.#tell("status", "Publish.Start", this.#key);
  }

  #follow(event: PlayEvent): void {
    const { kind, name } = event;
    if (event.kind === "refused") {
      const { reason, message } = event.refusal;
      this.#tell("error", reason === "not-found" ? "Play.StreamNotFound" : "Play.Failed", name, message);
    } else if (kind === "start") {
      this.#starts++;
      this.#tell("status", "Play.Start", name);
    } else if (kind === "switch") this.#leaveItem(name);
    else if (kind === "complete" || (kind === "unpublished" && this.#remote !== undefined)) {
      const [playing, starts] = [this.#playing, this.#starts];
      // A script loops a list by playing it again when it stops, which should not take the stream off the air.
      this.#leaveItem(name).then(() => this.#orders).then(() => {
        if (this.#playing === playing && this.#starts === starts) this.#end();
      });
    } else if (kind === "published" || kind === "unpublished") {
      this.#tell("status", kind === "published" ? "Play.PublishNotify" : "Play.UnpublishNotify", name);
    }
  }

  #leaveItem(name: string): Promise<unknown> {
    this.#stopRemote();
    return this.#tell("status", "Play.Stop", name);
  }

  #stopRemote(): void {
    const remote = this.#remote;
    this.#remote = undefined;
    // Later, when the player has let go of the item and will not report its end again.
    queueMicrotask(() => remote?.abort());
  }

  #end(): void {
    const playing = this.#playing;
    if (playing === undefined) return;
    this.#silence();
    playing.publication.end("stopped");
    playing.job.stop();
    this.#tell("status", "Unpublish.Success", this.#key);
    if (this.#waitingOrders === 0) this.#owner.idle();
  }

  #silence(): void {
    this.#playing?.player.close();
    this.#playing = undefined;
    this.#stopRemote();
  }

  #tell(level: StatusLevel, code: string, details: string, description = ""): Promise<unknown> {
    return this.#owner.tell(statusObject(level, `NetStream.${code}`, description, { details }));
  }
}
