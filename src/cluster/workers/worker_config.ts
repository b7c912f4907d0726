import type { PlannedPort } from "../../config/port_plan.ts";
import type { RootOptions } from "../../config/settings/root_settings.ts";
import type { Snapshot } from "../../config/snapshot.ts";

/** A worker's whole configuration. It arrives as a line of JSON on standard input, where no other user can read it. */
export interface WorkerConfig {
  /** From 1. */
  readonly number: number;
  readonly root: Pick<RootOptions, "root" | "edition" | "delay" | "socketIo" | "publicAddresses" | "ffmpeg" | "edge">;
  /** `conf/` as the main process read it. A worker that is started after an edit must not differ from the rest. */
  readonly snapshot: Snapshot;
  readonly ports: readonly (Omit<PlannedPort, "adaptor"> & { readonly adaptorName: string })[];
  /** The main process's port on loopback, by the name of its adaptor. */
  readonly mainPorts: Readonly<Record<string, number>>;
  /** Its share of the memory budget. */
  readonly maxMemoryBytes: number;
  /** The secret with which the worker authenticates to the main process. */
  readonly secret: string;
  /** The secret with which other servers authenticate to the worker. */
  readonly clusterSecret: string | undefined;
  /** A private folder, for the sockets by which workers reach each other. */
  readonly folder: string;
}

/** A worker prints this line once it is listening, and again after each `HEARTBEAT_MS`. */
export const HEARTBEAT = "ready";
export const HEARTBEAT_MS = 500;
/** A worker prints this and its `MemoryReport` as JSON, once in each `MEMORY_REPORT_MS`. */
export const MEMORY_REPORT = "memory ";
export const MEMORY_REPORT_MS = 2000;

export function workerName(number: number): string {
  return `worker ${number}`;
}

/** Yields each line without its line break. An unfinished last line is dropped. */
export async function* linesOf(bytes: ReadableStream<Uint8Array<ArrayBuffer>>): AsyncGenerator<string> {
  let partial = "";
  for await (const text of bytes.pipeThrough(new TextDecoderStream())) {
    const lines = (partial + text).split("\n");
    partial = lines.pop()!;
    yield* lines;
  }
}
