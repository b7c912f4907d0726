import { Refusal } from "../../base/refusal.ts";
import type { LiveStream } from "../live/live_stream.ts";
import type { Form } from "../renditions/conversions.ts";
import type { ListedRendition } from "../renditions/renditions.ts";
import type { Clip } from "../storage/clips.ts";

export interface PlayRequest {
  /** As the client sent it, query and all. */
  readonly name: string;
  /** `any` is the live stream if there is one, else the file. A number is a time in the file. */
  readonly from: "any" | "live" | number;
  /** `Infinity` for all of it; 0 for one picture. */
  readonly lengthMs: number;
  readonly isUnpaced?: boolean;
}

/** How an edge and its origin identify a stream. */
export interface StreamLabel {
  /** The same for all who play the same live stream of an application, and for no others. */
  readonly id: string;
  /** Its key in its instance, for a server that is trusted to ask by that. */
  readonly key: string | undefined;
  /** The client asked for it by another name, so this one may be a secret. */
  readonly isRenamed: boolean;
}

export type PlayStep = "play" | "stop" | "pause" | "unpause" | "seek";

interface SourceBase {
  /** Tells the access log what the viewer does. `positionMs` is a time in the file. */
  report?(step: PlayStep, positionMs?: number): void;
}

export interface LiveSource extends SourceBase {
  readonly kind: "live";
  open(): LiveStream;
  /** What a player can choose besides the stream itself. Playing them needs no further admission. */
  renditions?(): readonly (ListedRendition & { open(form: Form): LiveStream })[];
}

export interface FileRendition {
  readonly name: string;
  open(): Promise<Clip>;
}

export interface FileSource extends SourceBase {
  readonly kind: "file";
  open(): Promise<Clip>;
  /** The title's other files. Playing them needs no further admission. */
  readonly renditions?: readonly FileRendition[];
  /** Logs an error met in the file, and words it for the client. */
  refusalFor(error: unknown): Refusal;
}

export type PlaySource = LiveSource | FileSource;

interface ItemBase {
  readonly name: string;
  readonly lengthMs: number;
  /** How long it lasts on the viewer's timeline. For a live item that is known only once it is over. */
  spanMs: number;
}

export interface LiveItem extends ItemBase, LiveSource {
  shiftMs?: number;
}

export interface FileItem extends ItemBase, FileSource {
  /** The keyframe at which it starts, in the file's time. */
  readonly originMs: number;
  readonly untilMs: number;
  readonly isUnpaced: boolean;
}

export type Item = LiveItem | FileItem;

const MAX_ITEMS = 1000;

/** The name to show to the client and in logs. */
export function nameOf(request: Pick<PlayRequest, "name">): string {
  return request.name.split("?", 1)[0];
}

/** Opens a file far enough to know that it plays, and how long the item is. */
export async function makeItem(request: PlayRequest, source: PlaySource): Promise<Item> {
  const base = { name: nameOf(request), lengthMs: request.lengthMs };
  if (source.kind === "live") return { ...base, ...source, spanMs: request.lengthMs };
  await using clip = await source.open();
  const fromMs = typeof request.from === "number" ? request.from : 0;
  const { startMs: originMs } = await clip.seek(fromMs).catch((error) => Promise.reject(source.refusalFor(error)));
  const untilMs = request.lengthMs === 0 ? Infinity : fromMs + request.lengthMs;
  const spanMs = request.lengthMs === 0 ? 0 : Math.max(0, Math.min(untilMs, clip.durationMs) - originMs);
  return { ...base, ...source, originMs, untilMs, spanMs, isUnpaced: request.isUnpaced ?? false };
}

/** Items laid end to end on one timeline. */
export class Playlist {
  readonly items: Item[] = [];
  /** The item that is playing, or that played last. */
  index = 0;
  #startMs = 0;

  get current(): Item | undefined {
    return this.items[this.index];
  }

  get endMs(): number {
    return this.startOf(this.items.length);
  }

  add(item: Item): void {
    // An endless list, such as a loop, forgets what it has played.
    if (this.items.length === MAX_ITEMS) {
      if (this.index === 0) throw new Refusal("limit", `A playlist may have at most ${MAX_ITEMS} items.`);
      this.#startMs = this.startOf(this.index);
      this.items.splice(0, this.index);
      this.index = 0;
    }
    this.items.push(item);
  }

  /** The last item may be a recording that has grown since it was added. */
  async remeasure(): Promise<void> {
    const item = this.items.at(-1);
    if (item?.kind !== "file" || item.lengthMs === 0) return;
    await using clip = await item.open().catch(() => undefined);
    item.spanMs = Math.max(item.spanMs, Math.min(item.untilMs, clip?.durationMs ?? 0) - item.originMs);
  }

  startOf(index: number): number {
    return this.items.slice(0, index).reduce((sum, item) => sum + item.spanMs, this.#startMs);
  }

  /** The index of the item that covers a time; the last, for a time past the end. */
  indexAt(timeMs: number): number {
    let endMs = this.#startMs;
    const index = this.items.findIndex((item) => timeMs < (endMs += item.spanMs));
    return index < 0 ? this.items.length - 1 : index;
  }
}
