import { displayName, type StreamAddress } from "../access/address.ts";
import type { FileSource } from "../playback/playlist.ts";
import type { Client } from "./client.ts";

/** A client publishes or plays a stream. */
export interface StreamUse {
  readonly client: Client;
  readonly role: "publish" | "play";
  readonly address: StreamAddress;
  /** Set unless the stream is live. */
  readonly file: FileSource | undefined;
  readonly since: Date;
}

export type Users = Readonly<Record<StreamUse["role"], Set<StreamUse>>>;

/** Who uses each of the streams that can see each other. */
export class StreamUses {
  /** By key. */
  readonly live: Map<string, Users> = new Map();
  /** By the name to play. */
  readonly files: Map<string, Users> = new Map();

  /** The returned function ends the use, and does nothing if called again. */
  begin(client: Client, role: StreamUse["role"], address: StreamAddress, file?: FileSource): () => void {
    const use = { client, role, address, file, since: new Date() };
    const [streams, name] = file === undefined ? [this.live, address.key] : [this.files, displayName(address)];
    const users = streams.get(name) ?? { publish: new Set(), play: new Set() };
    streams.set(name, users);
    users[role].add(use);
    client.uses.set(use, () => {
      client.uses.delete(use);
      users[role].delete(use);
      if (users.publish.size + users.play.size === 0) streams.delete(name);
    });
    return () => client.uses.get(use)?.();
  }
}
