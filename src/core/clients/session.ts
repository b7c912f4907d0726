import type { Refusal } from "../../base/refusal.ts";
import type { Job } from "../jobs/job.ts";
import type { Publication } from "../live/live_stream.ts";
import type { Found } from "../playback/find_source.ts";
import type { PlayRequest, StreamLabel } from "../playback/playlist.ts";
import type { ObjectChannel } from "../shared/client_objects.ts";
import type { Client } from "./client.ts";

export type PublishMode = "live" | "record" | "append";

export interface ClientPublication extends Publication {
  /** The recording that the client asked for, or why there is none. */
  readonly recording: Job | Refusal | undefined;
}

/** A live stream or a file that a client has been allowed to play. */
export type Located = Found & { readonly label: StreamLabel };

/**
 * All that an admitted client may ask. A protocol cannot tell whether its application runs here (`LocalSession`) or at an
 * origin (`RemoteSession`). Stream names are as the client sent them, query and all.
 */
export interface ClientSession {
  readonly client: Client;
  readonly isRemote: boolean;
  readonly isScripted: boolean;
  /** Passes the gates and takes the name, or rejects with a `Refusal`. `onDisplaced` says that another has taken it over. */
  publish(name: string, mode: PublishMode, onDisplaced: () => void): Promise<ClientPublication>;
  /** Passes the gates and finds the stream or the file, or rejects with a `Refusal`. */
  play(request: PlayRequest): Promise<Located>;

  // The rest is for protocols that have an `RpcChannel`.

  readonly sharedObjects: ObjectChannel;
  /** Calls one of the application's methods. Gives `undefined` if there is no such method. */
  call(
    method: string,
    args: readonly unknown[],
    wantsAnswer: boolean,
  ): Promise<{ readonly value: unknown } | undefined> | undefined;
  /** A file's length in seconds. It is 0 for a refusal too, because ffmpeg asks before each play and quits on an error. */
  streamLength(name: string): Promise<number>;
  /** Whether Flash Player may let a movie read the samples of a stream that the client has played. */
  sampleAccess(name: string): [audio: boolean, video: boolean];
}
