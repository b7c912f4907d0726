import * as v from "valibot";
import { amount, flag, list, text } from "./fields.ts";

/**
 * The messages that only FMS scripts use, besides those of every handler. The server does not answer them for other
 * sandboxes.
 */

export const MAX_FILE_PIECE_BYTES = 1024 * 1024;

const run = amount;
const ofClient = { run, client: text };
const ofStream = { run, stream: text };
const ofObject = { run, object: amount };
const ofRelay = { run, relay: amount };
const ofFile = { run, path: text };
const virtualKey = v.optional(text);

export const ASC_TO_SANDBOX = {
  /** The instance has been idle. The answer is whether it may be unloaded. */
  idle: v.object({ run }),
  /** Values, for all of these: the status. */
  streamStatus: v.object(ofStream),
  relayStatus: v.object(ofRelay),
  remoteStatus: v.object({ run, remote: amount }),
  objectStatus: v.object(ofObject),
  /** Sent for a proxied shared object. Values: the list that `onSync` gets. */
  objectSynced: v.object(ofObject),
};

export const ASC_TO_SERVER = {
  /** The answer is a `ClientSettings`. */
  clientSettings: v.object(ofClient),
  setVirtualKey: v.object({ ...ofClient, key: text }),
  checkBandwidth: v.object(ofClient),
  /** The answer is whether the client answered the previous ping. */
  pingClient: v.object(ofClient),

  /**
   * Adds an item to the playlist that the server publishes as this stream. With `remote`, it comes from another server.
   */
  feed: v.object({
    ...ofStream,
    name: text,
    from: v.picklist(["any", "live", "file"]),
    startMs: amount,
    lengthMs: v.optional(amount),
    isReset: flag,
    virtualKey,
    remote: v.optional(amount),
    bufferMs: amount,
  }),
  stopFeed: v.object(ofStream),
  /** Values, here and for every message with a method: the arguments. */
  sendFeed: v.object({ ...ofStream, method: text }),
  /** The answer is whether the stream is being recorded. */
  flushRecording: v.object(ofStream),
  measure: v.object({ ...ofStream, virtualKey, what: v.picklist(["length", "size", "metadata"]) }),
  /** Without `folder`, the mapping is removed. */
  setVirtualPath: v.object({ run, prefix: text, folder: v.optional(text), virtualKey }),
  /** The answer to these two is whether every match was removed. */
  clearStreams: v.object({ run, pattern: text, isLiteral: flag }),
  clearObjects: v.object({ run, pattern: text }),

  /** Publishes under `name` on another server, or changes the stream that is being published there. */
  relay: v.object({ ...ofRelay, remote: amount, name: text, mode: text, stream: v.optional(text) }),
  sendRelay: v.object({ ...ofRelay, method: text }),
  stopRelay: v.object(ofRelay),

  /** The answer is an `ObjectState`. Values: its `autoCommit` and `resyncDepth`, where they are to change. */
  objectState: v.object(ofObject),
  lockObject: v.object({ ...ofObject, isLocked: flag }),
  clearObject: v.object(ofObject),
  purgeObject: v.object({ ...ofObject, version: amount }),
  /** The answer is whether they are all on disk. */
  saveObjects: v.object({ run, objects: list(amount, Infinity) }),
  proxyObject: v.object({ ...ofObject, remote: amount }),
  closeObject: v.object(ofObject),

  /** The answer is a `FileInfo`. */
  fileInfo: v.object(ofFile),
  listFolder: v.object(ofFile),
  readFile: v.object({ ...ofFile, offset: amount }),
  /**
   * Creates the file if need be, and appends unless there is an offset. Values: the bytes. The answer is the new
   * position.
   */
  writeFile: v.object({ ...ofFile, offset: v.optional(amount), isEmptied: flag }),
  makeFolder: v.object(ofFile),
  removeFile: v.object(ofFile),
  copyFile: v.object({ ...ofFile, to: text }),
  renameFile: v.object({ ...ofFile, to: text }),
};

export type AscToSandbox = typeof ASC_TO_SANDBOX;
export type AscToServer = typeof ASC_TO_SERVER;

/** The value that goes with `start`. */
export interface AscSettings {
  readonly hostname: string;
  readonly server: string;
  readonly config: unknown;
  readonly callTimeoutMs: number;
  readonly httpTimeoutMs: number;
  readonly maxRedirects: number;
  readonly maxUnprocessedChars: number;
}

export const ACCESS_LISTS = ["readAccess", "writeAccess", "audioSampleAccess", "videoSampleAccess"] as const;

export type ClientSettings = Record<typeof ACCESS_LISTS[number], readonly string[]> & {
  virtualKey: string;
  inBytesPerSecond: number;
  outBytesPerSecond: number;
};

export interface ObjectState {
  readonly version: number;
  readonly isDirty: boolean;
  readonly autoCommit: boolean;
  readonly resyncDepth: number;
}

export interface FileInfo {
  readonly kind: "file" | "folder" | "none";
  readonly isWritable: boolean;
  readonly sizeBytes?: number;
  readonly createdAt?: Date;
  readonly modifiedAt?: Date;
}
