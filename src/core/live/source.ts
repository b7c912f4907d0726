import { decodeAmf0 } from "../../base/amf/amf0_decoder.ts";
import { type Log, messageOf, quote } from "../../log/log.ts";
import { CLEAR_DATA_FRAME, handlerOf, METADATA, reencode, SET_DATA_FRAME } from "../../media/flv/data_message.ts";
import { INFO_SLOT, inspectPayload, isFrame } from "../../media/flv/tag_body.ts";
import type { Track } from "../../media/packet.ts";
import { DefaultTracks } from "./default_tracks.ts";
import type { FanOut } from "./fan_out.ts";
import { MAX_HEADERS, MAX_HEADERS_BYTES, StreamHeaders } from "./stream_headers.ts";
import type { Timeline } from "./timeline.ts";

export interface Output {
  readonly timeline: Timeline;
  readonly fanOut: FanOut;
}

/** One origin of a stream's messages: a publisher, or what plays in its absence. It keeps its own headers and metadata. */
export class Source {
  readonly headers: StreamHeaders = new StreamHeaders();
  /** Set while viewers are being given this source. */
  output: Output | undefined;
  readonly #streamKey: string;
  readonly #log: Log;
  readonly #tracks = new DefaultTracks();
  #hasWarned = false;

  constructor(streamKey: string, log: Log) {
    this.#streamKey = streamKey;
    this.#log = log;
  }

  write(track: Track, wireMs: number, payload: Uint8Array): void {
    // Flash Media Live Encoder sends empty audio messages, which ffmpeg reports as errors.
    if (payload.length === 0) return;
    if (track === "data") return this.#writeData(wireMs, payload);
    for (const message of this.#tracks.accept(track, payload)) this.#writeMedia(track, wireMs, message.payload);
  }

  /** Writes a data message that has no time of its own. */
  writeNow(payload: Uint8Array): void {
    this.#writeData(undefined, payload);
  }

  #writeMedia(track: Track, wireMs: number, payload: Uint8Array): void {
    const info = inspectPayload({ track, payload });
    if (isFrame(info)) {
      const { output } = this;
      return output?.fanOut.write(output.timeline.placeFrame(track, wireMs, payload, performance.now()), info.role);
    }
    if (info.role !== "header" || this.#keep(track, info.slot, payload) !== "repeated") {
      this.#relay(track, wireMs, payload);
    }
  }

  #writeData(wireMs: number | undefined, payload: Uint8Array): void {
    const name = handlerOf(payload);
    if (name !== SET_DATA_FRAME && name !== CLEAR_DATA_FRAME && name !== METADATA) {
      return this.#relay("data", wireMs, payload);
    }
    let values: unknown[];
    try {
      // GStreamer's older sink sends metadata with no `@setDataFrame`, and means the same.
      values = decodeAmf0(payload).slice(name === METADATA ? 0 : 1);
      // Encoding it afresh mends a wrong count or a missing end marker for stricter players.
      payload = reencode(values, payload);
    } catch (error) {
      return this.#warnOnce(`its metadata cannot be decoded, and is left out: ${messageOf(error)}`);
    }
    const [handler] = values;
    if (typeof handler !== "string") return;
    if (name === CLEAR_DATA_FRAME) {
      this.headers.delete("data", handler);
      this.output?.fanOut.headersChanged(false);
    } else {
      this.#keep("data", handler, payload);
      this.#relay("data", wireMs, payload);
    }
  }

  #keep(track: Track, slot: string, payload: Uint8Array): ReturnType<StreamHeaders["set"]> {
    const outcome = this.headers.set(track, slot, payload.slice());
    if (outcome === "full") {
      this.#warnOnce(
        `joiners get only ${MAX_HEADERS} headers and data keyframes, of ${MAX_HEADERS_BYTES} bytes in all`,
      );
    } else if (outcome !== "repeated") {
      // Colour information and channel layouts change without making earlier frames undecodable.
      this.output?.fanOut.headersChanged(outcome === "changed" && track !== "data" && !slot.endsWith(INFO_SLOT));
    }
    return outcome;
  }

  #relay(track: Track, wireMs: number | undefined, payload: Uint8Array): void {
    if (this.output === undefined) return;
    const { timeline, fanOut } = this.output;
    fanOut.write(
      { track, timeMs: wireMs === undefined ? timeline.nowMs : timeline.placeOther(wireMs), payload },
      "marker",
    );
  }

  #warnOnce(problem: string): void {
    if (!this.#hasWarned) this.#log.warning(`Stream ${quote(this.#streamKey)}: ${problem}`);
    this.#hasWarned = true;
  }
}
