import { Refusal } from "../../base/refusal.ts";
import type { StreamAddress } from "../../core/access/address.ts";
import type { Client } from "../../core/clients/client.ts";
import type { ClientSession, Located } from "../../core/clients/session.ts";
import type { ObjectChannel } from "../../core/shared/client_objects.ts";
import type { Library } from "../../core/storage/library.ts";

/**
 * The session of another node that asks for one file on this node's disk. It has no gates, since the viewer has passed
 * them on that node, and it can do nothing else.
 */
export class FileSession implements ClientSession {
  readonly isRemote = false;
  readonly isScripted = false;
  readonly sharedObjects: ObjectChannel = { handle: () => Promise.resolve(), close() {} };
  readonly #library: Library;
  readonly #address: StreamAddress;

  constructor(readonly client: Client, library: Library, address: StreamAddress) {
    this.#library = library;
    this.#address = address;
  }

  async play(): Promise<Located> {
    const address = this.#address;
    const open = await this.#library.locateOnDisk(address);
    if (open === undefined) throw new Refusal("not-found", "The node does not have that file.");
    const label = { id: address.key, key: address.key, isRenamed: false };
    return { kind: "file", address, label, open, refusalFor: (error) => this.#library.refusalFor(error, address) };
  }

  publish(): Promise<never> {
    return Promise.reject(new Refusal("denied", "This connection can only read a file."));
  }

  call(): undefined {
    return undefined;
  }

  streamLength(): Promise<number> {
    return Promise.resolve(0);
  }

  sampleAccess(): [audio: boolean, video: boolean] {
    return [false, false];
  }
}
