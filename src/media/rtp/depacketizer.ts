import type { AssembledFrame, Assembler, PayloadFormat } from "./payload_format.ts";
import type { RtpPacket } from "./rtp_packet.ts";

/** A larger frame is dropped, like one with a packet missing. */
export const MAX_FRAME_BYTES = 8 * 1024 * 1024;
export const MAX_FRAME_PACKETS = 16_384;

export interface RtpFrame extends AssembledFrame {
  /** When it is shown, by the sender's 32-bit RTP clock. */
  readonly timestamp: number;
}

/** Makes frames of one sender's packets, which must be in order. It never gives a picture that cannot be decoded. */
export class Depacketizer {
  /** Pictures are being dropped until the next keyframe. Ask the sender for one, where the protocol can. */
  needsKeyframe: boolean;
  droppedFrames = 0;
  readonly #isVideo: boolean;
  readonly #needsMarker: boolean;
  readonly #assemble: Assembler;
  #payloads: Uint8Array[] = [];
  #sizeBytes = 0;
  #timestamp = 0;

  /**
   * With `needsMarker`, a picture that has no marked last packet is dropped. A browser may abandon a picture halfway, and
   * leave no gap in its sequence numbers.
   */
  constructor(format: PayloadFormat, parameterSets?: readonly Uint8Array[], needsMarker = false) {
    this.#needsMarker = needsMarker;
    this.needsKeyframe = this.#isVideo = format.kind === "video";
    this.#assemble = format.assembler(parameterSets);
  }

  /** The size of the frame that is not whole yet. */
  get heldBytes(): number {
    return this.#sizeBytes;
  }

  /** Gives the frames that this packet completes. It keeps the payload until then. */
  push({ payload, timestamp, marker }: RtpPacket, isAfterLoss: boolean): RtpFrame[] {
    const frames: RtpFrame[] = [];
    if (isAfterLoss || this.#sizeBytes > MAX_FRAME_BYTES || this.#payloads.length === MAX_FRAME_PACKETS) this.#drop();
    if (payload.length === 0) return frames;
    if (timestamp !== this.#timestamp && this.#needsMarker && this.#payloads.length > 0) this.#drop();
    // Some cameras never set the marker.
    if (timestamp !== this.#timestamp) this.#finish(frames);
    this.#timestamp = timestamp;
    this.#payloads.push(payload);
    this.#sizeBytes += payload.length;
    if (marker || !this.#isVideo) this.#finish(frames);
    return frames;
  }

  #finish(into: RtpFrame[]): void {
    if (this.#payloads.length === 0) return;
    const frame = this.#assemble(this.#payloads);
    if (frame !== "empty") {
      if (frame === "broken" || (this.needsKeyframe && !frame.isKeyframe)) return this.#drop();
      this.needsKeyframe = false;
      into.push({ ...frame, timestamp: this.#timestamp });
    }
    this.#payloads = [];
    this.#sizeBytes = 0;
  }

  #drop(): void {
    if (this.#payloads.length > 0) this.droppedFrames++;
    this.needsKeyframe = this.#isVideo;
    this.#payloads = [];
    this.#sizeBytes = 0;
  }
}
