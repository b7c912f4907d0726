import { Refusal } from "../../base/refusal.ts";
import { DEFAULT_INSTANCE, type StreamAddress } from "../../core/access/address.ts";
import { isLocal } from "../../core/access/locality.ts";
import type { Application, Distribution } from "../../core/apps/application.ts";
import type { Cluster, PlacedHost } from "../../core/apps/placement.ts";
import { Client, type Connecting } from "../../core/clients/client.ts";
import type { ClientSession } from "../../core/clients/session.ts";
import type { ObjectChannel } from "../../core/shared/client_objects.ts";
import { Forwarder } from "../edge/forwarder.ts";
import { FileSession } from "./file_session.ts";
import { ClusterFiles } from "./files.ts";
import { ClusterJobs } from "./jobs.ts";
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
  readonly #host: PlacedHost;
  readonly #rooms: Rooms;
  readonly #streams: Streams;
  readonly #files: ClusterFiles;
  readonly #starting = new Set<Application>();

  constructor(node: ClusterNode, host: PlacedHost) {
    this.forwarder = new Forwarder(host);
    this.#node = node;
    this.#host = host;
    this.#rooms = new Rooms(node);
    this.#streams = new Streams(node, this.forwarder.pulls);
    this.#files = new ClusterFiles(node);
    node.users.add(this);
  }

  get connections(): number {
    return this.#host.counts.connections;
  }

  async connect(application: Application, connecting: Connecting): Promise<ClientSession> {
    const { app, address, info, args } = connecting;
    const name = address.instance.join("/") || DEFAULT_INSTANCE;
    const { file, key = "" } = info.hop?.feed ?? {};
    if (file !== undefined) return await this.#serveFile(application, connecting, { ...file, key, query: "" });
    if (info.hop?.isPlaced) {
      if (info.hop.feed === undefined) await this.#claimRoom(application, name);
    } else if (application.hasScript && await this.#rooms.ownerOf(application, name, true) !== this.#node.id) {
      const route = this.#rooms.routeTo(application, name);
      return await this.forwarder.connect(connecting, "", route, { app, info, args, isLocal: isLocal(info) });
    }
    return await application.connect(connecting);
  }

  distribute(application: Application): Distribution {
    const streams = this.#streams;
    return {
      objectShelf: new StoreShelf(this.#node, this.#rooms, application),
      remoteObjectsOf: (client) => this.#remoteObjectsOf(application, client),
      findElsewhere: (address) => this.#files.find(application, address),
      claimRoom: (name) => this.#claimRoom(application, name),
      // With a script, streams and jobs are all on the node of their instance.
      ...!application.hasScript && {
        streams: {
          isPublishedElsewhere: (key) => streams.remoteOwnerOf(application, key) !== undefined,
          claim: (key, publisher) => streams.claim(application, key, publisher),
          follow: (stream) => streams.follow(application, stream),
        },
        jobs: new ClusterJobs(this.#node, streams, application),
      },
    };
  }

  #serveFile(application: Application, connecting: Connecting, address: StreamAddress): Promise<ClientSession> {
    // Reading a file must not start a script, whose room may be on another node, so the client is kept in a stand-in.
    const keeper = application.hasScript ? this.forwarder.standInFor(application.name) : application;
    return keeper.withInstance([], async (instance) => {
      const client = new Client(instance, connecting);
      await instance.admit(client, () => undefined);
      return new FileSession(client, application.library, address);
    });
  }

  async #claimRoom(application: Application, name: string): Promise<void> {
    const owner = await this.#rooms.ownerOf(application, name, false);
    if (owner === this.#node.id) return;
    const note = `the room is on ${this.#node.members.all.get(owner)?.destination.url ?? "another node"}`;
    throw new Refusal("failed", "Another node of the cluster has this room.", { isMisplaced: true, note });
  }

  #remoteObjectsOf(
    application: Application,
    { instance: { name }, info, address, peer }: Client,
  ): ObjectChannel | undefined {
    if (application.hasScript || info.hop?.isPlaced || !application.settings.allowSharedObjects) return undefined;
    const path = [address.application, ...address.instance].map(encodeURIComponent).join("/");
    const proxied = { app: `${path}?${address.query}`, info, args: [], isLocal: isLocal(info) };
    return new RoomObjects(this.#rooms.routeTo(application, name), proxied, peer);
  }

  ownerChanged(subject: Subject): void {
    if (subject.kind !== "stream") return;
    this.#streams.ownerChanged(subject);
    this.#files.ownerChanged(subject);
  }

  tick(): void {
    this.#rooms.tick();
    this.#streams.tick();
    this.#files.tick();
    for (const application of this.#host.applications) this.#keepRunning(application);
  }

  async close(): Promise<void> {
    this.#node.users.delete(this);
    await Promise.all([this.forwarder.close(), this.#rooms.close()]);
  }

  /** An instance with `LoadOnStartup` may have no client to restart it, so any node starts it when it has no owner. */
  #keepRunning(application: Application): void {
    if (!application.hasScript || !application.settings.loadOnStartup || this.#starting.has(application)) return;
    if (this.#node.ownerOf(subjectOf("room", application, DEFAULT_INSTANCE)) !== undefined) return;
    this.#starting.add(application);
    application.withInstance([], () => {})
      .catch((error) => error instanceof Refusal || Promise.reject(error))
      .finally(() => this.#starting.delete(application));
  }
}
