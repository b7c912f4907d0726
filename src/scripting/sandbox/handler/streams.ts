import { addressInInstance } from "../../../core/access/address.ts";
import { MAX_RENDITIONS, parseLadder } from "../../../core/renditions/ladder.ts";
import type { Client, Job, PlayItem, Stream } from "../../api.ts";
import { MAX_PLAYLIST_ITEMS, type PlayItemMessage, type StreamState } from "../../bridge/messages.ts";
import { checkOptions, checkText, context, type RunContext } from "../context.ts";
import type { HeldActions } from "./held_actions.ts";
import { Jobs } from "./jobs.ts";

/** The stream that a `Stream` object stands for. */
export interface StreamTarget {
  /** A gate may change it. */
  name: string;
  /** The object was given to `onLive` or `onPublish`, so a push or a transcode that is started from it ends with the stream. */
  readonly isBroadcast?: boolean;
  /** Set for the stream of `onPublish`. */
  readonly held?: HeldActions;
}

type KnownStream = Omit<StreamState, "jobs"> & { readonly jobs: readonly Job[] };
type JobIds = { run: number; stream: string; job: number; onLiveOf: string | undefined };

/** Makes the `Stream` objects of one run, and keeps the copy of the server's state that they read. */
export class Streams {
  readonly jobs: Jobs;
  readonly #run: RunContext;
  readonly #clientOf: (id: string) => Client | undefined;
  /** By key. A stream that is off the air and has no jobs is left out. */
  readonly #known = new Map<string, KnownStream>();
  /** The ids of each stream's viewers, by its key. */
  readonly #viewers = new Map<string, Set<string>>();

  /** `clientOf` gives a client that is admitted. */
  constructor(run: RunContext, clientOf: (id: string) => Client | undefined) {
    this.#run = run;
    this.#clientOf = clientOf;
    this.jobs = new Jobs(run);
  }

  get onAir(): Stream[] {
    return [...this.#known.values()].filter(({ isOnAir }) => isOnAir).map(({ key }) => this.create({ name: key }));
  }

  changed({ viewers, ...state }: StreamState): void {
    for (const client of viewers ?? []) this.viewerChanged(state.key, client, true);
    if (!state.isOnAir && state.jobs.length === 0) this.#known.delete(state.key);
    else this.#known.set(state.key, { ...state, jobs: state.jobs.map((job) => this.jobs.listed(job)) });
  }

  viewerChanged(key: string, client: string, isPlaying: boolean): void {
    const viewers = this.#viewers.get(key) ?? new Set();
    if (isPlaying) viewers.add(client);
    else viewers.delete(client);
    if (viewers.size > 0) this.#viewers.set(key, viewers);
    else this.#viewers.delete(key);
  }

  create(target: StreamTarget): Stream {
    const { id: run, bridge } = this.#run;
    const start = (kind: Job["kind"], ask: (ids: JobIds) => void) => this.#startJob(target, kind, ask);
    const known = () => this.#known.get(keyOf(target.name));
    const viewerIds = () => [...this.#viewers.get(keyOf(target.name)) ?? []];
    const clientOf = this.#clientOf;
    const isUntilOffAir = target.isBroadcast === true;
    return {
      get name() {
        return target.name;
      },
      get publisher() {
        return clientOf(known()?.publisher ?? "");
      },
      get viewers() {
        return viewerIds().flatMap((id) => clientOf(id) ?? []);
      },
      get tracks() {
        return [...known()?.tracks ?? []];
      },
      get jobs() {
        return known()?.jobs.filter(({ state }) => state !== "stopped" && state !== "failed") ?? [];
      },
      record(options) {
        checkOptions(options, "record", ["append", "rendition"]);
        const rendition = renditionIn(options);
        return start("record", (ids) => bridge.tell("record", { ...ids, append: Boolean(options?.append), rendition }));
      },
      transcode(list) {
        const ladder = parseLadder(list).map((rung) => rung.height === undefined ? rung.name : rung);
        return start("transcode", (ids) => bridge.tell("transcode", { ...ids, ladder, isUntilOffAir }));
      },
      renditions(list) {
        if (!Array.isArray(list) || list.length === 0 || list.length > MAX_RENDITIONS) {
          throw new TypeError(`renditions takes a list of 1 to ${MAX_RENDITIONS} names`);
        }
        const names = list.map((name) => checkText(name, "A rendition's name"));
        return start("renditions", (ids) => bridge.tell("renditions", { ...ids, names, isUntilOffAir }));
      },
      play(list, options) {
        checkOptions(options, "play", ["loop"]);
        const items = playItems(list);
        return start("play", (ids) => bridge.tell("play", { ...ids, items, loop: Boolean(options?.loop) }));
      },
      fallback(list) {
        const items = playItems(list);
        return start("fallback", (ids) => bridge.tell("fallback", { ...ids, items }));
      },
      pushTo(url, options) {
        checkText(url, "The URL");
        checkOptions(options, "pushTo", ["rendition"]);
        const rendition = renditionIn(options);
        return start("push", (ids) => bridge.tell("push", { ...ids, url, isUntilOffAir, rendition }));
      },
      pullFrom(url, options) {
        checkText(url, "The URL");
        checkOptions(options, "pullFrom", ["onDemand"]);
        return start("pull", (ids) => bridge.tell("pull", { ...ids, url, isOnDemand: Boolean(options?.onDemand) }));
      },
      send(method, ...args) {
        checkText(method, "A method's name");
        const send = () => bridge.tell("sendData", { run, stream: target.name, method }, args);
        if (target.held === undefined) send();
        else target.held.add({ run: send });
      },
      length: () => bridge.request("length", { run, stream: target.name }) as Promise<number>,
    };
  }

  #startJob(target: StreamTarget, kind: Job["kind"], ask: (ids: JobIds) => void): Job {
    const { gate, held: gateHeld, onLive } = context.getStore() ?? {};
    const onLiveOf = onLive?.isOpen ? onLive.key : undefined;
    const { job, send, drop } = this.jobs.create(
      kind,
      (job) => ask({ run: this.#run.id, stream: target.name, job, onLiveOf }),
    );
    const held = target.held ?? (gate?.isOpen ? gateHeld : undefined);
    if (held === undefined) send();
    else held.add({ run: send, drop, isForOtherStream: target.held === undefined });
    return job;
  }
}

/** A name that no stream can have is given a key that none has. */
function keyOf(name: string): string {
  try {
    return addressInInstance([], name).key;
  } catch {
    return "";
  }
}

function renditionIn(options: { readonly rendition?: string } | undefined): string | undefined {
  return options?.rendition === undefined ? undefined : checkText(options.rendition, "The rendition");
}

function playItems(list: PlayItem | readonly PlayItem[]): PlayItemMessage[] {
  const items = ([list].flat() as PlayItem[]).map((item) => typeof item === "string" ? { name: item } : item);
  if (items.length === 0 || items.length > MAX_PLAYLIST_ITEMS) {
    throw new RangeError(`A playlist must have from 1 to ${MAX_PLAYLIST_ITEMS} items`);
  }
  const seconds = (value: number | undefined) => {
    if (value === undefined || (Number.isFinite(value) && value >= 0)) return value;
    throw new RangeError("An item's times must be numbers of seconds, from 0 up");
  };
  return items.map(({ name, live, startSeconds, lengthSeconds }) => ({
    name: checkText(name, "An item's name"),
    live: Boolean(live),
    startSeconds: seconds(startSeconds),
    lengthSeconds: seconds(lengthSeconds),
  }));
}
