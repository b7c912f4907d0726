import { isAmfObject } from "../../../base/amf/values.ts";
import type { PlayRequest } from "../../../core/playback/playlist.ts";

export type PlayCommand =
  | { readonly kind: "stop" }
  | { readonly kind: "play"; readonly request: PlayRequest; readonly isReset: boolean }
  | { readonly kind: "switch"; readonly request: PlayRequest; readonly atMs: number | undefined }
  | { readonly kind: "swap"; readonly request: PlayRequest; readonly oldName: string };

/** A stream's name as a client gave it. Some send a numeric key as a number, and `null` for no key. */
export function nameArgument(value: unknown): string {
  return typeof value === "string" || typeof value === "number" ? String(value) : "";
}

/** `play` counts in milliseconds. A reset of 2 or 3 means 0 or 1, and asks for everything at once. */
export function parsePlay([name, start, length, reset]: readonly unknown[]): PlayCommand {
  if (name === false) return { kind: "stop" };
  const isUnpaced = reset === 2 || reset === 3;
  return {
    kind: "play",
    request: { ...request(name, start, length, 1), isUnpaced },
    isReset: reset !== false && reset !== 0 && reset !== 2,
  };
}

/** `play2` carries ActionScript's options object as it is, in seconds. */
export function parsePlay2([options]: readonly unknown[]): PlayCommand {
  const { streamName, oldStreamName, start, len, offset, transition } = isAmfObject(options)
    ? options
    : {} as Record<string, unknown>;
  const item = request(streamName, start, len, 1000);
  switch (transition) {
    case "stop":
      return { kind: "stop" };
    case "switch":
      return { kind: "switch", request: item, atMs: isTime(offset) ? offset * 1000 : undefined };
    case "swap":
      return { kind: "swap", request: item, oldName: nameArgument(oldStreamName) };
    default:
      return { kind: "play", request: item, isReset: transition !== "append" && transition !== "appendAndWait" };
  }
}

export function isTime(value: unknown): value is number {
  return typeof value === "number" && value >= 0 && value < Infinity;
}

function request(name: unknown, start: unknown, length: unknown, unitMs: number): PlayRequest {
  return {
    name: nameArgument(name),
    // Flash Player and librtmp send -1000 for live; clients written from the specification send -1.
    from: isTime(start) ? Math.round(start * unitMs) : start === -1 || start === -1000 ? "live" : "any",
    lengthMs: isTime(length) ? Math.round(length * unitMs) : Infinity,
  };
}
