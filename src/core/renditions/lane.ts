import { Packet } from "../../media/packet.ts";
import type { LiveStream, Publication } from "../live/live_stream.ts";
import { type Encoding, MAX_LAG_MS } from "./encoding.ts";

/** How long packets wait for an encoder that has started. After that its frames come out late, but none is lost. */
const MAX_WAIT_MS = 2000;
const MAX_WAITING_BYTES = 32 * 1024 * 1024;
const MAX_WAITING_ENTRIES = 16_384;

/** The place of a source frame that has gone into an encoder. With no frame, the place of all that is left in it. */
interface Gap {
  readonly encoding: Encoding;
  readonly index: number;
  readonly frame: Packet | undefined;
  readonly sinceMs: number;
}

export type LaneEvent = "start" | "publisher-gone" | "stop";

/**
 * Writes one derived stream, in the order of its source. Packets that pass unchanged wait behind those that are being
 * encoded, so the tracks stay interleaved, and the stream ends only after the encoder's last frame.
 */
export class Lane {
  readonly #stream: LiveStream;
  readonly #keepsDecodeTimes: boolean;
  readonly #entries: (Packet | Gap | LaneEvent)[] = [];
  #sizeBytes = 0;
  #publication: Publication | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isReleasing = false;
  /** How long before it is shown the source's latest keyframe is decoded. */
  #decodeLeadUs = 0;
  #lastEncodedUs = -Infinity;

  /** With `keepsDecodeTimes`, encoded keyframes get the source's decode times too, so that HLS cuts both alike. */
  constructor(stream: LiveStream, keepsDecodeTimes: boolean) {
    this.#stream = stream;
    this.#keepsDecodeTimes = keepsDecodeTimes;
  }

  add(entry: Packet | LaneEvent): void {
    this.#entries.push(entry);
    if (entry instanceof Packet) this.#sizeBytes += entry.sizeBytes;
  }

  addGap(encoding: Encoding, index: number, frame?: Packet): void {
    this.#entries.push({ encoding, index, frame, sinceMs: performance.now() });
  }

  /** Writes all that no longer has to wait. */
  readonly release = (): void => {
    // A write can make a viewer leave or join, which may come back here.
    if (this.#isReleasing) return;
    this.#isReleasing = true;
    try {
      for (let entry; (entry = this.#entries[0]) !== undefined;) {
        if (typeof entry !== "string" && !(entry instanceof Packet) && !this.#fill(entry)) break;
        this.#entries.shift();
        if (typeof entry === "string") this.#announce(entry);
        else if (entry instanceof Packet) {
          this.#sizeBytes -= entry.sizeBytes;
          this.#publication?.write(entry);
        }
      }
    } finally {
      this.#isReleasing = false;
    }
    if (this.#entries.length > 0) this.#timer ??= setTimeout(this.#lookAgain, MAX_WAIT_MS);
  };

  /** Drops what is waiting. The stream stays on air if `isHandedOver`, for the lane that follows. */
  close(isHandedOver = false): void {
    clearTimeout(this.#timer);
    this.#entries.length = 0;
    if (!isHandedOver) this.#announce("stop");
    this.#publication = undefined;
  }

  readonly #lookAgain = (): void => {
    this.#timer = undefined;
    this.release();
  };

  /** Writes the encoded frames that belong in a gap. Returns false if more of them may be on their way. */
  #fill({ encoding, index, frame, sinceMs }: Gap): boolean {
    const frames = encoding.outputs[index];
    if (frame?.startsGop && this.#keepsDecodeTimes) this.#decodeLeadUs = frame.ptsUs - frame.dtsUs;
    const untilUs = frame === undefined ? Infinity : frame.dtsUs + this.#decodeLeadUs;
    while (frames[0]?.ptsUs <= untilUs) {
      // A keyframe waits for its own gap, which knows its decode time.
      if (frames[0].startsGop && frame?.startsGop === false && this.#hasKeyframeGap(encoding)) return true;
      const next = frames.shift()!;
      this.#writeEncoded(next);
      if (next.ptsUs === untilUs) return true;
    }
    if (frames.length > 0 || encoding.isOver) return true;
    if (this.#sizeBytes > MAX_WAITING_BYTES || this.#entries.length > MAX_WAITING_ENTRIES) return true;
    return frame !== undefined && performance.now() - sinceMs >= (encoding.hasOutput ? MAX_WAIT_MS : MAX_LAG_MS);
  }

  #hasKeyframeGap(encoding: Encoding): boolean {
    return this.#entries.some((entry) =>
      typeof entry !== "string" && "encoding" in entry && entry.encoding === encoding && entry.frame?.startsGop
    );
  }

  #writeEncoded({ track, isKeyframe, ptsUs, payload }: Packet): void {
    let dtsUs = ptsUs - this.#decodeLeadUs;
    if (dtsUs < 0 || dtsUs <= this.#lastEncodedUs) {
      // An audio encoder begins with a frame of silence from before its input. A picture is needed by those after it.
      if (track.kind === "audio") return;
      dtsUs = Math.max(0, this.#lastEncodedUs + 1000);
    }
    this.#lastEncodedUs = dtsUs;
    this.#publication?.write(new Packet(track, "frame", isKeyframe, dtsUs, Math.max(dtsUs, ptsUs), payload));
  }

  #announce(event: LaneEvent): void {
    if (event === "publisher-gone") return this.#stream.relayPublisherGone();
    if (event === "start") this.#publication = this.#stream.seize({ isServer: true, displaced() {} });
    else this.#publication?.end("stopped");
  }
}
