import type { Application } from "../../core/apps/application.ts";
import type { ObjectShelf, ShelvedObject } from "../../core/shared/object_store.ts";
import { LargeValue } from "./large_value.ts";
import type { ClusterNode } from "./node.ts";
import { keyOf } from "./owners.ts";
import { type Rooms, subjectOf } from "./rooms.ts";
import { encodeRecord } from "./store.ts";

/** NATS drops a connection that sends a subject of several kilobytes. This limit is that of a file's name. */
const MAX_NAME_BYTES = 255;

/** An application's persistent shared objects in the cluster's store. Only a room's owner reads or writes them. */
export class StoreShelf implements ObjectShelf {
  readonly #node: ClusterNode;
  readonly #rooms: Rooms;
  readonly #application: Application;

  constructor(node: ClusterNode, rooms: Rooms, application: Application) {
    this.#node = node;
    this.#rooms = rooms;
    this.#application = application;
  }

  async open(instance: string, name: string, hasFile = false): Promise<ShelvedObject> {
    const node = this.#node;
    const lease = this.#rooms.leaseOf(this.#application, instance);
    if (lease === undefined) throw notOwner();
    const key = this.#keyOf(instance, name);
    let { value, revision } = await node.objects.get(key);
    // Writing it back changes its revision, so that a former owner's late write fails.
    while (value !== undefined) {
      const written = await node.objects.put(key, value, revision);
      if (written === undefined) ({ value, revision } = await node.objects.get(key));
      else {
        revision = written;
        break;
      }
    }
    // A node that was cut off may have lost the room without knowing, and must not use the revision it has just read.
    if (!await node.owners.confirm(lease)) throw notOwner();
    const stored = new LargeValue(() => node.objects, key);
    // A removed object's marker expires. This record stays, so that a node's old file cannot bring the object back.
    const importKey = `imported.${key}`;
    let awaitsImport = hasFile && (await node.objects.get(importKey)).value === undefined;
    const isNew = revision === 0 && awaitsImport;
    const noteImport = async () => {
      if (awaitsImport) await node.objects.put(importKey, encodeRecord({}));
      awaitsImport = false;
    };
    if (!isNew) await noteImport();
    return {
      bytes: value && await stored.assemble(value),
      isNew,
      async save(bytes) {
        while (lease.isHeld) {
          const written = await stored.put(bytes, revision);
          if (written !== undefined) {
            revision = written;
            return await noteImport();
          }
          // The conflict may be with an earlier write of ours whose answer was lost. The lease is confirmed after the
          // revision is read, so the revision cannot be a successor's.
          const latest = await node.objects.get(key);
          if (await node.owners.confirm(lease)) revision = latest.revision;
        }
        throw notOwner();
      },
    };
  }

  async names(instance: string): Promise<string[]> {
    const keys = await this.#node.objects.keys(this.#prefixOf(instance));
    const decoder = new TextDecoder();
    return keys.map((key) => decoder.decode(Uint8Array.fromBase64(key.split(".").at(-1)!, { alphabet: "base64url" })));
  }

  async remove(instance: string, name: string): Promise<void> {
    const { objects, owners } = this.#node;
    const lease = this.#rooms.leaseOf(this.#application, instance);
    const key = this.#keyOf(instance, name);
    const { revision } = await objects.get(key);
    if (lease === undefined || !await owners.confirm(lease)) throw notOwner();
    await new LargeValue(() => objects, key).delete(revision);
  }

  #prefixOf(instance: string): string {
    return keyOf(subjectOf("room", this.#application, instance));
  }

  #keyOf(instance: string, name: string): string {
    const bytes = new TextEncoder().encode(name);
    if (bytes.length > MAX_NAME_BYTES) {
      throw new Error(`in a cluster its name may have at most ${MAX_NAME_BYTES} bytes`);
    }
    return `${this.#prefixOf(instance)}.${bytes.toBase64({ alphabet: "base64url", omitPadding: true })}`;
  }
}

function notOwner(): Error {
  return new Error("this node does not own its room");
}
