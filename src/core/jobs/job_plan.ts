import type { Quota } from "../../base/quota.ts";
import type { Log } from "../../log/log.ts";
import type { Counts } from "../events/counts.ts";
import type { Events } from "../events/events.ts";
import type { LiveStream } from "../live/live_stream.ts";
import type { Sources } from "../playback/find_source.ts";
import type { PlayRequest } from "../playback/playlist.ts";
import type { Endpoint, Remote } from "./connector.ts";
import type { Job } from "./job.ts";

export type RecordMode = "record" | "append";

/** A job as it is asked for, by a handler, the admin API or another node. It is plain data. */
export type JobSpec =
  | { readonly kind: "record"; readonly mode: RecordMode; readonly rendition?: string }
  | { readonly kind: "play"; readonly items: readonly PlayRequest[]; readonly isLooped: boolean }
  | { readonly kind: "fallback"; readonly items: readonly PlayRequest[] }
  | { readonly kind: "push"; readonly url: string; readonly isUntilOffAir?: boolean; readonly rendition?: string }
  /** See `parseLadder` for the list. */
  | { readonly kind: "transcode"; readonly ladder: readonly unknown[]; readonly isUntilOffAir?: boolean }
  | { readonly kind: "renditions"; readonly names: readonly string[]; readonly isUntilOffAir?: boolean }
  | { readonly kind: "pull"; readonly url: string; readonly isOnDemand?: boolean };

/** Who has asked for a job. Owners are told apart by the identity of this object. */
export interface JobOwner {
  /** Limits the jobs that this owner starts. */
  readonly quota?: Quota;
  /** Where the job logs, in place of the instance's log. */
  readonly log?: Log;
  /** Throws if the owner's grants do not cover a server that a relay would connect to, at first or later on. */
  checkReach?(server: Endpoint): void;
}

/** What a job uses of the instance that it is started in. */
export interface JobScope extends Sources {
  /** The instance's name, split at its slashes. It is empty for the default instance. */
  readonly folders: readonly string[];
  readonly log: Log;
  readonly events: Events;
  readonly counts: Counts;
}

export interface JobContext {
  readonly scope: JobScope;
  /** The registry keeps it open for as long as the job lasts. */
  readonly stream: LiveStream;
  readonly job: Job;
  readonly signal: AbortSignal;
  readonly log: Log;
}

/** Returns soon after the signal aborts. If it rejects, the job has failed. */
export type JobWork = (context: JobContext) => Promise<void>;

/** The slot of the job that publishes a stream, whether from files or from another server. */
export const FEED_SLOT = "feed";

/** What a job does, and what the registry must know of it. Each kind of job has a function that makes its plan. */
export interface JobPlan {
  readonly kind: JobSpec["kind"];
  /** A stream has one job in each slot. A new job replaces the old one, unless it is the same job. */
  readonly slot: string;
  /** Two plans with the same slot and the same identity are the same job. A plan without one is always a new job. */
  readonly identity?: string;
  /** Set if another node could run the job, given this. */
  readonly spec?: JobSpec;
  /** Another node has handed the job to this one, so it must not be handed on. */
  readonly isPlaced?: boolean;
  /** The live streams that it may feed its own stream from. */
  readonly sourceKeys?: ReadonlySet<string>;
  /** The other server of a relay. */
  readonly remote?: Pick<Remote, "origin">;
  /** The format of a recording. */
  readonly format?: "flv" | "mp4";
  readonly run: JobWork;
  /** Resolves once all that a recording has been given is on disk. */
  flush?(): Promise<void>;
}
