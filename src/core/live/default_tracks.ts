import { splitTracks, trackIdOf, withTrackId } from "../../media/flv/enhanced.ts";
import { inspectPayload, isFrame } from "../../media/flv/tag_body.ts";
import type { MediaKind, Packet } from "../../media/packet.ts";

type Message = Pick<Packet, "track" | "payload">;

/** Past this, headers are not held to see whether track 0 turns up. */
const MAX_HELD_BYTES = 1024 * 1024;
const MAX_HELD_MESSAGES = 512;

/**
 * Gives a publisher's messages one track each, and sees that the audio and the video each have a track 0, which is what
 * most players get. The specification only recommends that number, so the lowest id stands in where it is missing.
 */
export class DefaultTracks {
  readonly #ids: Partial<Record<MediaKind, number>> = {};
  readonly #held: Record<MediaKind, Message[]> = { audio: [], video: [] };
  #heldBytes = 0;

  accept(kind: MediaKind, payload: Uint8Array): Message[] {
    const messages = splitTracks<Message>({ track: kind, payload });
    return this.#ids[kind] === 0 ? messages : this.#choose(kind, messages);
  }

  #choose(kind: MediaKind, messages: Message[]): Message[] {
    const held = this.#held[kind];
    if (messages.some((message) => trackIdOf(message) === 0)) {
      // A stand-in gets its own number back, and needs its headers under that.
      const standInId = this.#ids[kind];
      this.#ids[kind] = 0;
      return [...messages, ...held.splice(0).filter((one) => standInId === undefined || trackIdOf(one) === standInId)];
    }
    if (this.#ids[kind] === undefined) {
      const headers = messages.filter((message) => !isFrame(inspectPayload(message)));
      for (const { payload } of headers) this.#heldBytes += payload.length;
      const hasRoom = this.#heldBytes <= MAX_HELD_BYTES && held.length < MAX_HELD_MESSAGES;
      const isUndecided = hasRoom && headers.length === messages.length;
      messages = isUndecided ? [] : [...held, ...messages];
      if (hasRoom) held.push(...headers);
      if (isUndecided) return messages;
      this.#ids[kind] = Math.min(...messages.map(trackIdOf));
    }
    return messages.map((message) => trackIdOf(message) === this.#ids[kind] ? withTrackId(message, 0) : message);
  }
}
