import { Refusal } from "../../base/refusal.ts";
import { renditionsOf, SOURCE } from "../renditions/renditions.ts";
import type { Found, Sources } from "./find_source.ts";

/** A rendition may be named after a stream, and this is as long as a stream's name may be. */
const MAX_NAME_CHARS = 1024;

/** The rendition that `?rendition=` names. An edge adds its own after the viewer's query, so the last one counts. */
export function renditionIn(query: string): string | undefined {
  return new URLSearchParams(query).getAll("rendition").at(-1)?.slice(0, MAX_NAME_CHARS) || undefined;
}

/**
 * Narrows a stream or a title to one rendition, or throws a `Refusal`. A stream that has no media yet cannot know its
 * renditions, so there the viewer waits.
 */
export function pickRendition({ streams }: Sources, found: Found, name: string): Found {
  if (name === SOURCE) return { ...found, renditions: undefined };
  if (found.kind === "file") {
    const file = found.namedFiles?.find((file) => file.name === name);
    if (file === undefined) throw noSuchRendition();
    return { ...found, open: file.open, renditions: undefined };
  }
  const stream = streams.find(found.address.key);
  if (stream?.tracks.length && !renditionsOf(stream).names.includes(name)) throw noSuchRendition();
  return { ...found, open: () => renditionsOf(found.open()).open(name), renditions: undefined };
}

function noSuchRendition(): Refusal {
  return new Refusal("not-found", "The stream has no such rendition.");
}
