import { displayName, type StreamAddress } from "../access/address.ts";
import type { ClientFacts } from "../events/events.ts";
import type { FileSource } from "../playback/playlist.ts";

/** One client's publishing or playing of one stream. */
export interface StreamUse {
  readonly client: ClientFacts;
  /** The instance that the client is connected to, which is empty for the default one. */
  readonly folders: readonly string[];
  readonly role: "publish" | "play";
  readonly address: StreamAddress;
  /** Set if the stream is a file. */
  readonly file: FileSource | undefined;
  readonly since: Date;
}

export type Users = Readonly<Record<StreamUse["role"], Set<StreamUse>>>;

/** The publishers and the viewers of the streams of one `StreamDirectory`, and of the files beside them. */
export class StreamUses {
  /** By the stream's key. */
  readonly live: Map<string, Users> = new Map();
  /** By the name that plays the file. */
  readonly files: Map<string, Users> = new Map();

  /** Lists the use until the returned function is called, which must happen once. */
  add(use: StreamUse): () => void {
    const { role, address, file } = use;
    const [streams, name] = file === undefined ? [this.live, address.key] : [this.files, displayName(address)];
    const users = streams.get(name) ?? { publish: new Set(), play: new Set() };
    streams.set(name, users);
    users[role].add(use);
    return () => {
      users[role].delete(use);
      if (users.publish.size + users.play.size === 0) streams.delete(name);
    };
  }
}
