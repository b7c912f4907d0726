import { Refusal } from "../../base/refusal.ts";
import { DEFAULT_INSTANCE } from "../../core/access/address.ts";
import { isLocal } from "../../core/access/locality.ts";
import type { Application, Connecting } from "../../core/apps/application.ts";
import type { Client } from "../../core/apps/client.ts";
import type { Cluster } from "../../core/apps/placement.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import type { LiveStream, Publication, Publisher } from "../../core/live/live_stream.ts";
import type { ObjectChannel } from "../../core/shared/client_objects.ts";
import type { ObjectShelf } from "../../core/shared/object_store.ts";
import { Forwarder } from "../edge/forwarder.ts";
import type { ClusterNode, NodeUser } from "./node.ts";
import { StoreShelf } from "./object_shelf.ts";
import type { Subject } from "./owners.ts";
import { RoomObjects } from "./room_objects.ts";
import { Rooms, subjectOf } from "./rooms.ts";
import { Streams } from "./streams.ts";

/** A virtual host's part in the cluster. */
export class ClusteredHost implements Cluster, NodeUser {
  readonly forwarder: Forwarder;
  readonly #node: ClusterNode;
  readonly #host: VirtualHost;
  readonly #rooms: Rooms;
  readonly #streams: Streams;
  readonly #starting = new Set<Application>();

  constructor(node: ClusterNode, host: VirtualHost) {
    this.forwarder = new Forwarder(host);
    this.#node = node;
    this.#host = host;
    this.#rooms = new Rooms(node);
    this.#streams = new Streams(node, this.forwarder.pulls);
    node.users.add(this);
  }

  get connections(): number {
    return this.#host.counts.connections;
  }

  async connect(application: Application, connecting: Connecting): Promise<Client> {
    const { app, address, info, args } = connecting;
    const name = address.instance.join("/") || DEFAULT_INSTANCE;
    if (info.hop?.isPlaced) {
      if (info.hop.feed === undefined) await this.claimRoom(application, name);
    } else if (application.hasScript && await this.#rooms.ownerOf(application, name, true) !== this.#node.id) {
      const route = this.#rooms.routeTo(application, name);
      return await this.forwarder.connect(connecting, "", route, { app, info, args, isLocal: isLocal(info) });
    }
    return await application.connect(connecting);
  }

  async claimRoom(application: Application, name: string): Promise<void> {
    const owner = await this.#rooms.ownerOf(application, name, false);
    if (owner === this.#node.id) return;
    const note = `the room is on ${this.#node.members.all.get(owner)?.destination.url ?? "another node"}`;
    throw new Refusal("failed", "Another node of the cluster has this room.", { isMisplaced: true, note });
  }

  claimStream(application: Application, key: string, publisher: Publisher): Promise<Publication> {
    return this.#streams.claim(application, key, publisher);
  }

  isPublished(application: Application, key: string): boolean {
    return this.#node.ownerOf(subjectOf("stream", application, key)) !== undefined;
  }

  follow(application: Application, stream: LiveStream): void {
    this.#streams.follow(application, stream);
  }

  objectsOf({ instance: { application, name }, info, address, peer }: Client): ObjectChannel | undefined {
    if (application.hasScript || info.hop?.isPlaced || !application.settings.allowSharedObjects) return undefined;
    const path = [address.application, ...address.instance].map(encodeURIComponent).join("/");
    const proxied = { app: `${path}?${address.query}`, info, args: [], isLocal: isLocal(info) };
    return new RoomObjects(this.#rooms.routeTo(application, name), proxied, peer);
  }

  shelfOf(application: Application): ObjectShelf {
    return new StoreShelf(this.#node, this.#rooms, application);
  }

  ownerChanged(subject: Subject): void {
    if (subject.kind === "stream") this.#streams.ownerChanged(subject);
  }

  tick(): void {
    this.#rooms.tick();
    this.#streams.tick();
    for (const application of this.#host.applications) this.#keepRunning(application);
  }

  async close(): Promise<void> {
    this.#node.users.delete(this);
    await Promise.all([this.forwarder.close(), this.#rooms.close()]);
  }

  /** An instance that loads on startup has no client to start it again, so every node looks out for it. */
  #keepRunning(application: Application): void {
    if (!application.hasScript || !application.settings.loadOnStartup || this.#starting.has(application)) return;
    if (this.#node.ownerOf(subjectOf("room", application, DEFAULT_INSTANCE)) !== undefined) return;
    this.#starting.add(application);
    application.withInstance([], () => {})
      .catch((error) => error instanceof Refusal || Promise.reject(error))
      .finally(() => this.#starting.delete(application));
  }
}
