/** What the cluster needs of a key-value store. All agreement among nodes comes from its compare-and-set. */

export interface Stored {
  /** `undefined` if the key has been deleted or never existed. */
  readonly value: Uint8Array | undefined;
  /** 0 if the key never existed, or has been purged. */
  readonly revision: number;
}

/**
 * Each method rejects if the store cannot be reached. A key is letters, digits, `-` and `_`, with dots between parts.
 */
export interface Bucket {
  /** The size of the largest value that `put` takes. */
  readonly maxValueBytes: number;
  get(key: string): Promise<Stored>;
  /** Resolves to the new revision, or to `undefined` if `revision` is given and is not the key's current one. */
  put(key: string, value: Uint8Array, revision?: number): Promise<number | undefined>;
  /**
   * Leaves a delete marker, which has a revision. Does nothing if `revision` is given and is not the key's current one.
   */
  delete(key: string, revision?: number): Promise<void>;
  /** Removes a key with no marker and no notice to watchers, as if it had never existed. */
  purge(key: string): Promise<void>;
  /** Purges the delete markers that are older than this. */
  expireMarkers(ageMs: number): Promise<void>;
  /** The keys that consist of the prefix, a dot, and one more part. */
  keys(prefix: string): Promise<string[]>;
  /** Reports every existing key and then each change, but not expiry. Resolves to a function that stops the watch. */
  watch(watcher: (key: string, stored: Stored) => void): Promise<() => void>;
}

export interface Store {
  readonly isConnected: boolean;
  /** How many times the store has connected. After a reconnection, any change may have been missed. */
  readonly connections: number;
  /** Makes the bucket if it is not there. A key expires `lifeMs` after it was last written; with 0, never. */
  bucket(name: string, lifeMs: number): Promise<Bucket>;
  close(): Promise<void>;
}

const FORMAT_VERSION = 1;

export function encodeRecord(fields: object): Uint8Array {
  return new TextEncoder().encode(JSON.stringify({ formatVersion: FORMAT_VERSION, ...fields }));
}

/** Returns `undefined` for a value that another release wrote in a different format. */
export function decodeRecord(value: Uint8Array): Readonly<Record<string, unknown>> | undefined {
  try {
    const fields = JSON.parse(new TextDecoder().decode(value));
    return fields.formatVersion === FORMAT_VERSION ? fields : undefined;
  } catch {
    return undefined;
  }
}
