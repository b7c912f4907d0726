/** Recent pictures of live streams, and pictures from files, as JPEG. */

import { Refusal } from "../../base/refusal.ts";
import { withDeadline } from "../../base/timers.ts";
import type { Packet } from "../../media/packet.ts";
import type { Subscriber } from "../live/fan_out.ts";
import type { LiveStream } from "../live/live_stream.ts";
import type { Clip } from "../storage/clips.ts";
import { NO_FFMPEG, type Transcoder } from "./transcoder.ts";

/** A picture is given to all who ask for this long, and ffmpeg runs no more often for one stream or one place in a file. */
export const THUMBNAIL_LIFE_MS = 2000;
/** How many sizes one run of ffmpeg makes. */
const MAX_SIZES = 8;
const KEYFRAME_PATIENCE_MS = 5000;
/** How far into a file's frames a keyframe is looked for. */
const MAX_SEARCH_MS = 30_000;
const MAX_SUBJECTS = 1024;

/** `undefined` keeps the picture's own height. */
type Height = number | undefined;

/** One run of ffmpeg, for the heights that were asked for before it began. */
interface Shot {
  readonly heights: Height[];
  readonly pictures: Promise<Uint8Array[]>;
}

/** A stream, or a keyframe of a file, of which a picture has been asked for lately. */
interface Subject {
  current: Shot;
  next?: Shot & { begin(): void };
}

const subjects = new Map<LiveStream | string, Subject>();

/** A picture of the stream's latest keyframe. Rejects with a `Refusal`. */
export function liveThumbnail(stream: LiveStream, height: Height): Promise<Uint8Array> {
  const release = stream.watch(() => {});
  // The stream is kept for as long as its picture is, so that the next request finds both.
  const keep = () => stream.watch(() => {});
  return thumbnail(stream, stream.transcoder, height, () => latestKeyframe(stream), keep).finally(release);
}

/** A picture of the keyframe at or before that time. Rejects with a `Refusal`, or with the error of reading the file. */
export async function fileThumbnail(
  transcoder: Transcoder,
  clip: Clip,
  atMs: number,
  height: Height,
): Promise<Uint8Array> {
  const cursor = await clip.seek(Math.min(atMs, clip.durationMs));
  for (let packets; (packets = await cursor.read()).length > 0 && packets[0].timeMs < cursor.startMs + MAX_SEARCH_MS;) {
    const keyframe = packets.find(({ startsGop }) => startsGop);
    if (keyframe === undefined) continue;
    return await thumbnail(`${keyframe.timeMs} ${clip.identity}`, transcoder, height, () => Promise.resolve(keyframe));
  }
  throw noPicture();
}

async function thumbnail(
  key: LiveStream | string,
  transcoder: Transcoder | undefined,
  height: Height,
  keyframe: () => Promise<Packet>,
  keep?: () => () => void,
): Promise<Uint8Array> {
  if (!transcoder?.isAvailable) throw new Refusal("failed", NO_FFMPEG);
  const plan = () => {
    const [heights, begun] = [[height], Promise.withResolvers<void>()];
    const pictures = begun.promise.then(async () => {
      const release = keep?.();
      try {
        return await transcoder.jpegs(await keyframe(), heights);
      } finally {
        Deno.unrefTimer(setTimeout(() => (advance(key), release?.()), THUMBNAIL_LIFE_MS));
      }
    });
    return { heights, pictures, begin: begun.resolve };
  };
  let subject = subjects.get(key);
  if (subject === undefined) {
    if (subjects.size >= MAX_SUBJECTS) throw new Refusal("limit", "Too many pictures are being asked for.");
    const current = plan();
    subjects.set(key, subject = { current });
    current.begin();
  }
  const shot = subject.current.heights.includes(height) ? subject.current : subject.next ??= plan();
  if (!shot.heights.includes(height)) {
    if (shot.heights.length === MAX_SIZES) throw new Refusal("limit", "Too many sizes are being asked for.");
    shot.heights.push(height);
  }
  return (await shot.pictures)[shot.heights.indexOf(height)];
}

/** Forgets a subject's pictures, and begins the shot that has been waiting for that. */
function advance(key: LiveStream | string): void {
  const { next } = subjects.get(key)!;
  if (next === undefined) return void subjects.delete(key);
  subjects.set(key, { current: next });
  next.begin();
}

async function latestKeyframe(stream: LiveStream): Promise<Packet> {
  const found = Promise.withResolvers<Packet>();
  const subscriber: Subscriber = {
    backlogBytes: 0,
    send({ frames }) {
      const keyframe = frames.findLast(({ startsGop }) => startsGop);
      if (keyframe !== undefined) found.resolve(keyframe);
    },
    failed: found.reject,
  };
  stream.subscribe(subscriber);
  const late = () => stream.isOnAir ? noPicture() : new Refusal("not-found", "Nobody is publishing that stream.");
  return await withDeadline(found.promise, KEYFRAME_PATIENCE_MS, late).finally(() => stream.unsubscribe(subscriber));
}

function noPicture(): Refusal {
  return new Refusal("no-supported-track", "There is no picture to show.");
}
