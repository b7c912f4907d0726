import { Refusal } from "../../base/refusal.ts";
import { withDeadline } from "../../base/timers.ts";
import type { StreamAddress } from "../../core/access/address.ts";
import type { Application } from "../../core/apps/application.ts";
import type { Clip } from "../../core/storage/clips.ts";
import type { FileOpener } from "../../core/storage/library.ts";
import { messageOf, quote } from "../../log/log.ts";
import type { Destination, ProxyRequest, Route } from "../edge/destination.ts";
import { fileWarner, RemoteClip } from "../edge/remote_clip.ts";
import { RemoteSource } from "../edge/remote_source.ts";
import { BRIDGE_MS, Uplink } from "../edge/uplink.ts";
import type { ClusterNode } from "./node.ts";
import type { Subject } from "./owners.ts";
import { subjectOf } from "./rooms.ts";
import { feedRequest } from "./streams.ts";

/**
 * A result is reused this long, so that a crowd which waits for a live stream does not ask every node for each viewer.
 */
const REMEMBER_MS = 5000;
const ANSWER_LIMIT_MS = 3000;
const MAX_REMEMBERED = 10_000;
/** Anyone can name a file, and each search holds a connection to every other node. */
const MAX_OPEN_QUESTIONS = 1024;

interface Search {
  readonly streamKey: string;
  readonly startedAtMs: number;
  readonly holder: Promise<Destination | undefined>;
}

/** Finds files on the other nodes' disks, and reads them as an edge reads its origin's. */
export class ClusterFiles {
  readonly #node: ClusterNode;
  /** The oldest first. */
  readonly #searches = new Map<string, Search>();
  #openQuestions = 0;

  constructor(node: ClusterNode) {
    this.#node = node;
  }

  /** Rejects with a `Refusal` if too many searches are under way. */
  async find(application: Application, address: StreamAddress): Promise<FileOpener | undefined> {
    const { key, query: _, ...file } = address;
    const request = { ...feedRequest(application, key), feed: { id: key, key, file } };
    // The stream's owner is part of the id, because a broadcast that has just ended may have left a recording.
    const id = JSON.stringify([application.name, file, this.#node.ownerOf(subjectOf("stream", application, key))?.id]);
    let search = this.#searches.get(id);
    if (search === undefined) {
      search = { streamKey: key, startedAtMs: performance.now(), holder: this.#search(application, request) };
      this.#searches.set(id, search);
      if (this.#searches.size > MAX_REMEMBERED) this.#searches.delete(this.#searches.keys().next().value!);
    }
    const holder = await search.holder;
    return holder && (() => openAt(holder, application, request));
  }

  /** A stream that is published may be recorded, so earlier results for its name no longer hold. */
  ownerChanged({ name }: Subject): void {
    for (const [id, { streamKey }] of this.#searches) if (streamKey === name) this.#searches.delete(id);
  }

  tick(): void {
    for (const [id, { startedAtMs }] of this.#searches) {
      if (performance.now() - startedAtMs < REMEMBER_MS) return;
      this.#searches.delete(id);
    }
  }

  /** All nodes are asked at once, but their answers count in a fixed order, so that each request gets the same copy. */
  #search(application: Application, request: ProxyRequest): Promise<Destination | undefined> {
    if (this.#openQuestions >= MAX_OPEN_QUESTIONS) throw new Refusal("limit", "Too many files are being looked for.");
    const others = [...this.#node.members.all.values()].filter(({ id }) => id !== this.#node.id)
      .map(({ destination }) => destination).sort((a, b) => a.url < b.url ? -1 : 1);
    const answers = others.map(async (other) => await this.#has(other, application, request) ? other : undefined);
    return answers.reduce(async (earlier, answer) => await earlier ?? answer, Promise.resolve(undefined));
  }

  async #has(node: Destination, { log }: Application, request: ProxyRequest): Promise<boolean> {
    const uplink = uplinkTo(node, request, 0);
    this.#openQuestions++;
    try {
      await withDeadline(resolveOn(uplink), ANSWER_LIMIT_MS, () => new Error("it does not answer"));
      return true;
    } catch (error) {
      if (!(error instanceof Refusal && error.reason === "not-found")) {
        log.warning(`Cannot ask ${node.url} for the file of ${quote(request.feed!.id)}: ${messageOf(error)}`);
      }
      return false;
    } finally {
      this.#openQuestions--;
      uplink.close();
    }
  }
}

/** The clip has a connection of its own, which ends with it. */
async function openAt(node: Destination, { log }: Application, request: ProxyRequest): Promise<Clip> {
  const uplink = uplinkTo(node, request, BRIDGE_MS);
  try {
    return await RemoteClip.open(await resolveOn(uplink), fileWarner(log, request.feed!.id), () => uplink.close());
  } catch (error) {
    uplink.close();
    throw error;
  }
}

function uplinkTo(node: Destination, request: ProxyRequest, bridgeMs: number): Uplink {
  const unreachable = () => new Refusal("failed", "A node of the cluster cannot be reached.");
  const route: Route = {
    reach: (proxied, options) =>
      node.connect(proxied, options).catch((error) => Promise.reject(error instanceof Refusal ? error : unreachable())),
  };
  return new Uplink(route, request, { bridgeMs, onEnd() {} });
}

/** The name that is played does not matter, because the connection's request has named the file. */
async function resolveOn(uplink: Uplink): Promise<RemoteSource> {
  await uplink.open();
  const source = await RemoteSource.resolve(uplink, { name: "file", from: 0, lengthMs: Infinity }, () => {});
  // A node of an earlier release takes the request for one for the live stream.
  if (source.resolved.kind !== "file") throw new Refusal("not-found", "The node does not have that file.");
  return source;
}
