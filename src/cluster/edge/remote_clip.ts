import { Refusal } from "../../base/refusal.ts";
import type { Clip } from "../../core/storage/clips.ts";
import { type Log, quote } from "../../log/log.ts";
import { rotationIn } from "../../media/flv/data_message.ts";
import { FlvDemuxer } from "../../media/flv/demuxer.ts";
import type { MediaCursor } from "../../media/media_file.ts";
import { type Packet, trackKey } from "../../media/packet.ts";
import type { RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import {
  EdgeMethod,
  type Opened,
  type Position,
  type Read,
  type Sought,
  unpackPackets,
} from "../../protocols/rtmp/wire/edge_protocol.ts";
import type { RemoteSource } from "./remote_source.ts";
import { ask } from "./uplink.ts";

/** After a reconnect, reading resumes this far back, which is more than one track lags another in a file. */
const REWIND_MS = 2000;

/** A handle to a clip or a cursor at the origin. It is valid only on its connection. */
interface Held {
  readonly connection: RtmpClient;
  readonly handle: number;
}

/**
 * A file on another server, which reads it for us a block at a time. After a reconnect, reading resumes where it
 * stopped.
 */
export class RemoteClip implements Clip {
  readonly identity: string;
  readonly durationMs: number;
  readonly metadata: Uint8Array | undefined;
  readonly #source: RemoteSource;
  readonly #onClosed: (() => void) | undefined;
  readonly #rendition: string | undefined;
  #held: Held;
  #isGrowing: boolean;

  private constructor(
    source: RemoteSource,
    connection: RtmpClient,
    opened: Opened,
    readonly warn: Clip["warn"],
    onClosed?: () => void,
    rendition?: string,
  ) {
    this.#rendition = rendition;
    this.#onClosed = onClosed;
    this.identity = opened.identity;
    this.durationMs = opened.durationMs;
    this.metadata = opened.metadata;
    this.#source = source;
    this.#held = { connection, handle: opened.clip };
    this.#isGrowing = opened.isGrowing;
  }

  /** `rendition` names another file of the source's title. */
  static open(
    source: RemoteSource,
    warn: Clip["warn"],
    onClosed?: () => void,
    rendition?: string,
  ): Promise<RemoteClip> {
    return source.uplink.retrying(async (connection) =>
      new RemoteClip(source, connection, await openOn(connection, source, rendition), warn, onClosed, rendition)
    );
  }

  isGrowing(): boolean {
    return this.#isGrowing;
  }

  seek(timeMs: number): Promise<MediaCursor> {
    return this.#source.uplink.retrying(async (connection) => {
      const { usual, withExtraTracks } = await this.#seekOn(connection, timeMs);
      return {
        ...this.#cursor(connection, usual, false),
        withExtraTracks: withExtraTracks && (() => this.#cursor(connection, withExtraTracks, true)),
      };
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.#held.connection.notify(EdgeMethod.close, this.#held.handle);
    this.#onClosed?.();
    return Promise.resolve();
  }

  async #seekOn(connection: RtmpClient, timeMs: number): Promise<Sought> {
    if (this.#held.connection !== connection) {
      const opened = await openOn(connection, this.#source, this.#rendition);
      this.#held = { connection, handle: opened.clip };
      // Another origin's copy has a different identity, so the files are compared by duration.
      if (opened.durationMs !== this.durationMs && !this.#isGrowing) {
        throw new Refusal("failed", "The file has changed at the origin.");
      }
    }
    return await ask<Sought>(connection, EdgeMethod.seek, this.#held.handle, timeMs);
  }

  #cursor(first: RtmpClient, { cursor, startMs, headers, canSkim }: Position, hasExtraTracks: boolean): MediaCursor {
    let held: Held = { connection: first, handle: cursor };
    const demuxer = new FlvDemuxer(rotationIn(this.metadata));
    let latestMs = startMs;
    const reachedMs = new Map<string, number>();
    /** After a new connection, the tracks that have not yet passed what was read on the old one. */
    let repeatedMs = new Map<string, number>();
    const isNew = (packet: Packet) => {
      const key = trackKey(packet.track);
      const floorMs = held.connection === first ? -Infinity : startMs;
      if (packet.timeMs < floorMs || packet.timeMs <= (repeatedMs.get(key) ?? -Infinity)) return false;
      repeatedMs.delete(key);
      reachedMs.set(key, packet.timeMs);
      latestMs = packet.timeMs;
      return true;
    };
    const next = (isSkim: boolean): Promise<Packet[]> =>
      this.#source.uplink.retrying(async (connection) => {
        if (held.connection !== connection) {
          const { usual, withExtraTracks = usual } = await this.#seekOn(connection, Math.max(0, latestMs - REWIND_MS));
          held = { connection, handle: (hasExtraTracks ? withExtraTracks : usual).cursor };
          repeatedMs = new Map(reachedMs);
        }
        while (true) {
          const read = await ask<Read>(connection, EdgeMethod.read, this.#held.handle, held.handle, isSkim);
          this.#isGrowing = read.isGrowing;
          const packets = unpackPackets(read.packets, demuxer).filter(isNew);
          if (packets.length > 0 || read.packets.length === 0) return packets;
        }
      });
    return {
      startMs,
      headers: unpackPackets(headers, demuxer),
      read: () => next(false),
      skim: canSkim ? () => next(true) : undefined,
    };
  }
}

async function openOn(connection: RtmpClient, source: RemoteSource, rendition: string | undefined): Promise<Opened> {
  return await ask<Opened>(connection, EdgeMethod.open, await source.handleOn(connection), rendition);
}

/** Makes a clip's `warn`. A file's plan keeps that for long, so it must not be a closure that holds a session. */
export function fileWarner(log: Log, name: string): Clip["warn"] {
  return (problem) => log.warning(`The file of ${quote(name)}: ${problem}`);
}
