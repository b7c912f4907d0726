import type { Refusal } from "../../base/refusal.ts";
import type { Capabilities } from "../../media/flv/capabilities.ts";
import type { Subscriber } from "../live/fan_out.ts";

/** `name` is the stream as the client asked for it, less its query. */
export type PlayEvent =
  | { readonly kind: "start"; readonly name: string; readonly isRecorded: boolean; readonly isReset: boolean }
  /** The live stream is not on air yet, but a job that pulls on demand is starting it. */
  | { readonly kind: "pulling"; readonly name: string }
  | { readonly kind: "refused"; readonly name: string; readonly refusal: Refusal }
  /** One item of a playlist is over, and the next follows. */
  | { readonly kind: "switch"; readonly name: string }
  | { readonly kind: "complete"; readonly name: string; readonly durationMs: number; readonly sentBytes: number }
  | { readonly kind: "seek"; readonly name: string; readonly timeMs: number; readonly isRecorded: boolean }
  | { readonly kind: "seek-failed"; readonly name: string }
  | { readonly kind: "seek-past-end"; readonly name: string; readonly lastMs: number }
  | { readonly kind: "pause"; readonly name: string }
  | { readonly kind: "resume"; readonly name: string; readonly isRecorded: boolean }
  | { readonly kind: "transition" | "transition-complete"; readonly name: string }
  | { readonly kind: "published" | "unpublished" | "too-slow"; readonly name: string };

/**
 * Where a player's output goes: a client's stream, or a stream of the server's own. If it throws, it is told `refused`.
 */
export interface Viewer extends Omit<Subscriber, "failed"> {
  readonly capabilities: Capabilities;
  notify(event: PlayEvent): void;
  /** Resolves when the backlog has been sent or the viewer has left. */
  drained(): Promise<void>;
}
