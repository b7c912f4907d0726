import { createHash } from "node:crypto";
import { Refusal } from "../../../base/refusal.ts";
import { labelForEdge } from "../../../core/clients/announce.ts";
import type { ClientSession } from "../../../core/clients/session.ts";
import type { LinkStats, Traffic } from "../../../core/events/counts.ts";
import type { Job } from "../../../core/jobs/job.ts";
import type { FileSource, PlaySource, PlayStep } from "../../../core/playback/playlist.ts";
import type { Clip } from "../../../core/storage/clips.ts";
import type { MediaCursor } from "../../../media/media_file.ts";
import type { Outbox } from "../../../net/outbox.ts";
import {
  EdgeMethod,
  HOP_FIELD,
  METHOD_PREFIX,
  type Opened,
  packPackets,
  type Position,
  type Read,
  refusedOf,
  type Resolved,
  type Sought,
} from "../wire/edge_protocol.ts";
import { startNodeJob } from "./node_job.ts";
import { isTime, nameArgument } from "./play_arguments.ts";

/** More than a playlist has items. The oldest is forgotten. */
const MAX_SOURCES = 1024;
const MAX_CLIPS = 32;
const MAX_CURSORS_OF_CLIP = 4;
const STEPS: readonly PlayStep[] = ["play", "stop", "pause", "unpause", "seek"];

interface OpenClip {
  readonly source: FileSource;
  readonly clip: Clip;
  readonly cursors: Map<unknown, MediaCursor>;
}

/** Answers what an edge asks for one client. It gives nothing that the client could not have had by playing. */
export class EdgeRequests {
  /** What the edge has sent to the client, by its own account. */
  readonly delivered: Pick<Traffic, "bytesOut" | "droppedMessages" | "link"> = { bytesOut: 0, droppedMessages: 0 };
  readonly #session: ClientSession;
  readonly #outbox: Outbox;
  readonly #sources = new Map<unknown, PlaySource>();
  readonly #playing = new Set<PlaySource>();
  readonly #clips = new Map<unknown, OpenClip>();
  #job: Job | undefined;
  #lastHandle = 0;
  #fileWork: Promise<unknown> = Promise.resolve();
  #isClosed = false;

  constructor(session: ClientSession, outbox: Outbox) {
    this.#session = session;
    this.#outbox = outbox;
  }

  /** A job is for the server that runs the application, so an edge or a worker leaves it to the session to pass on. */
  answers(method: string): boolean {
    const isJob = method === EdgeMethod.startJob || method === EdgeMethod.stopJob;
    return method.startsWith(METHOD_PREFIX) && !(isJob && this.#session.isRemote);
  }

  /** A refusal is part of the answer. It rejects for a method that there is not. */
  async answer(method: string, args: readonly unknown[]): Promise<unknown> {
    try {
      return await this.#run(method, args);
    } catch (error) {
      if (error instanceof Refusal) return { [HOP_FIELD]: refusedOf(error) };
      throw error;
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const source of this.#playing) source.report?.("stop");
    this.#fileWork.then(() => Promise.allSettled([...this.#clips.keys()].map((handle) => this.#closeClip(handle))));
  }

  #run(method: string, [first, second, third]: readonly unknown[]): unknown {
    switch (method) {
      case EdgeMethod.resolve:
        return this.#resolve(nameArgument(first), second);
      case EdgeMethod.report:
        return this.#report(this.#sources.get(first), second, third);
      case EdgeMethod.open:
        return this.#inTurn(() => this.#open(this.#sources.get(first), second));
      case EdgeMethod.seek:
        return this.#withClip(first, (open) => this.#seek(open, isTime(second) ? second : 0));
      case EdgeMethod.read:
        return this.#withClip(first, (open) => read(open, second, third === true));
      case EdgeMethod.close:
        return this.#inTurn(() => this.#closeClip(first));
      case EdgeMethod.startJob:
        this.#job ??= startNodeJob(this.#session.client, nameArgument(first), second);
        return;
      case EdgeMethod.stopJob:
        return void this.#job?.stop();
      case EdgeMethod.traffic:
        if (!isTime(first) || !isTime(second)) return;
        return void Object.assign(this.delivered, { bytesOut: first, droppedMessages: second, link: linkIn(third) });
    }
    throw new Error(`There is no method ${method}`);
  }

  async #resolve(name: string, from: unknown): Promise<Resolved> {
    const session = this.#session;
    const start = isTime(from) || from === "live" ? from : "any";
    const found = await session.play({ name, from: start, lengthMs: Infinity });
    const source = this.#keep(this.#sources, found, MAX_SOURCES);
    return {
      source,
      kind: found.kind,
      ...await labelForEdge(session.client, found),
      renditions: found.kind === "live"
        ? found.renditions?.().map(({ name, role }) => ({ name, role }))
        : found.renditions?.map(({ name }) => ({ name, role: "variant" })),
      sampleAccess: session.sampleAccess(name),
    };
  }

  #report(source: PlaySource | undefined, asked: unknown, positionMs: unknown): void {
    const step = STEPS.find((step) => step === asked);
    if (source === undefined || step === undefined || this.#playing.has(source) === (step === "play")) return;
    if (step === "play" && this.#playing.size >= MAX_SOURCES) return;
    if (step === "play") this.#playing.add(source);
    if (step === "stop") this.#playing.delete(source);
    source.report?.(step, isTime(positionMs) ? positionMs : undefined);
  }

  async #open(source: PlaySource | undefined, rendition: unknown): Promise<Opened> {
    if (source?.kind !== "file") throw notOpen();
    if (this.#clips.size >= MAX_CLIPS) throw new Refusal("limit", `A client may have at most ${MAX_CLIPS} files open.`);
    const file = typeof rendition === "string" ? source.renditions?.find(({ name }) => name === rendition) : source;
    if (file === undefined) throw notOpen();
    const clip = await file.open();
    return {
      clip: this.#keep(this.#clips, { source, clip, cursors: new Map() }, MAX_CLIPS),
      // It holds the file's path.
      identity: createHash("sha256").update(clip.identity).digest("hex"),
      durationMs: clip.durationMs,
      metadata: clip.metadata,
      isGrowing: clip.isGrowing(),
    };
  }

  async #seek({ clip, cursors }: OpenClip, timeMs: number): Promise<Sought> {
    const positionOf = (cursor: MediaCursor): Position => ({
      cursor: this.#keep(cursors, cursor, MAX_CURSORS_OF_CLIP),
      startMs: cursor.startMs,
      headers: packPackets(cursor.headers),
      canSkim: cursor.skim !== undefined,
    });
    const usual = await clip.seek(timeMs);
    const whole = usual.withExtraTracks?.();
    return { usual: positionOf(usual), withExtraTracks: whole && positionOf(whole) };
  }

  async #closeClip(handle: unknown): Promise<void> {
    const open = this.#clips.get(handle);
    this.#clips.delete(handle);
    await open?.clip[Symbol.asyncDispose]();
  }

  #withClip<T>(handle: unknown, work: (open: OpenClip) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      const open = this.#clips.get(handle);
      if (open === undefined) throw notOpen();
      await this.#outbox.drained();
      return await work(open).catch((error) =>
        Promise.reject(error instanceof Refusal ? error : open.source.refusalFor(error))
      );
    });
  }

  /** One at a time, so that many requests at once do not put as many blocks in memory. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#fileWork.then(() => this.#isClosed ? Promise.reject(notOpen()) : work());
    this.#fileWork = result.catch(() => {});
    return result;
  }

  #keep<T>(table: Map<unknown, T>, value: T, most: number): number {
    table.set(++this.#lastHandle, value);
    if (table.size > most) table.delete(table.keys().next().value);
    return this.#lastHandle;
  }
}

async function read({ clip, cursors }: OpenClip, handle: unknown, isSkim: boolean): Promise<Read> {
  const cursor = cursors.get(handle);
  if (cursor === undefined) throw notOpen();
  // Asked first, so that an empty read of a file that has stopped growing is truly its end.
  const isGrowing = clip.isGrowing();
  return { packets: packPackets(await (isSkim && cursor.skim ? cursor.skim() : cursor.read())), isGrowing };
}

function notOpen(): Refusal {
  return new Refusal("failed", "The origin does not have that file open.");
}

function linkIn(value: unknown): LinkStats | undefined {
  const { roundTripMs, lostPackets, retransmittedPackets, droppedPackets } = Object(value) as LinkStats;
  const link = { roundTripMs, lostPackets, retransmittedPackets, droppedPackets };
  return Object.values(link).every(isTime) ? link : undefined;
}
