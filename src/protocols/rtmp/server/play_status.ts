import { encodeAmf0 } from "../../../base/amf/amf0_encoder.ts";
import type { AmfObject } from "../../../base/amf/values.ts";
import type { RefusalReason } from "../../../base/refusal.ts";
import type { ClientSession } from "../../../core/clients/session.ts";
import type { PlayEvent } from "../../../core/playback/viewer.ts";
import { commandMessage, notice, type StatusLevel, statusObject } from "../wire/command.ts";
import { controlMessage, UserControl, userControlMessage } from "../wire/control.ts";
import { PULLING_STATUS } from "../wire/edge_protocol.ts";
import { CHUNK_BYTES } from "../wire/media_messages.ts";
import { type Message, MessageType } from "../wire/message.ts";

const FILE_REFUSALS: Partial<Record<RefusalReason, string>> = {
  "invalid-structure": "Play.FileStructureInvalid",
  "no-supported-track": "Play.NoSupportedTrackFound",
};

/** Words what happens on one message stream as FMS does, in FMS's order. */
export class StreamStatus {
  /** The time of the last media sent, which data messages are stamped with. */
  timeMs = 0;
  readonly #streamId: number;
  readonly #session: ClientSession;
  #hasBegun = false;

  constructor(streamId: number, session: ClientSession) {
    this.#streamId = streamId;
    this.#session = session;
  }

  /** `code` is what follows `NetStream.`. */
  status(level: StatusLevel, code: string, description: string, details: unknown, more?: AmfObject): Message {
    const info = statusObject(level, `NetStream.${code}`, description, {
      ...more,
      details,
      clientid: this.#session.client.id,
    });
    return commandMessage(this.#streamId, notice("onStatus", info));
  }

  begin(): Message {
    this.#hasBegun = true;
    return userControlMessage(UserControl.streamBegin, this.#streamId);
  }

  /** Forgets the last play, so that the next is announced in full. */
  reset(): void {
    this.#hasBegun = false;
    this.timeMs = 0;
  }

  messagesFor(event: PlayEvent): Message[] {
    const { name } = event;
    const status = (code: string, description: string, more?: AmfObject) =>
      this.status("status", code, description, name, more);
    const started = () => status("Play.Start", `Started playing ${name}.`);
    switch (event.kind) {
      case "start": {
        if (event.isReset) this.reset();
        if (this.#hasBegun) return [started()];
        const reset = event.isReset ? [status("Play.Reset", `Playing and resetting ${name}.`)] : [];
        return [...this.#opening(event.isRecorded), ...reset, started(), ...this.#dataStart(event)];
      }
      case "refused": {
        const { reason, message, details } = event.refusal;
        const error = (code: string) => this.status("error", code, message, name, applicationInfo(details.info));
        const code = FILE_REFUSALS[reason];
        // librtmp does not know the codes for a bad file, and would wait for ever.
        return code
          ? [error(code), error("Play.Failed")]
          : [error(reason === "not-found" ? "Play.StreamNotFound" : "Play.Failed")];
      }
      case "pulling":
        if (this.#session.client.info.hop === undefined) return [];
        return [status(PULLING_STATUS, `${name} is being pulled on demand.`)];
      case "switch":
        return [this.#playStatus("Switch")];
      case "complete":
        return [
          this.#playStatus("Complete", { duration: event.durationMs / 1000, bytes: event.sentBytes }),
          status("Play.Stop", `Stopped playing ${name}.`, { reason: "" }),
          this.#eof(),
        ];
      case "seek":
        this.timeMs = event.timeMs;
        return [
          this.#eof(),
          ...this.#opening(event.isRecorded),
          status("Seek.Notify", `Seeking ${event.timeMs} (stream ID: ${this.#streamId}).`),
          started(),
          ...this.#dataStart(event),
        ];
      case "seek-failed":
        return [this.status("error", "Seek.Failed", "Only a recorded stream can be sought.", name)];
      case "seek-past-end":
        return [this.status("error", "Seek.InvalidTime", `${name} ends at ${event.lastMs} ms.`, event.lastMs / 1000)];
      case "pause":
        return [this.#eof(), status("Pause.Notify", `Pausing ${name}.`)];
      case "resume":
        return [...this.#opening(event.isRecorded), status("Unpause.Notify", `Unpausing ${name}.`), started()];
      case "transition":
        return [status("Play.Transition", `Transitioning to ${name}.`)];
      case "transition-complete":
        return [this.#playStatus("TransitionComplete", { details: name })];
      case "published":
        return [...this.#hasBegun ? [] : [this.begin()], status("Play.PublishNotify", `${name} is now published.`)];
      case "unpublished":
        // ffmpeg and librtmp end on the status. GStreamer ends on the event, and may then drop the last message that it
        // has not passed on, so that one is made a message that it can spare.
        return [status("Play.UnpublishNotify", `${name} is now unpublished.`), this.#sampleAccess(name), this.#eof()];
      case "too-slow":
        return [this.status("warning", "Play.InsufficientBW", "Data is playing behind the normal speed.", name)];
    }
  }

  #opening(isRecorded: boolean): Message[] {
    if (!isRecorded) return [this.begin()];
    return [
      userControlMessage(UserControl.streamIsRecorded, this.#streamId),
      controlMessage(MessageType.setChunkSize, CHUNK_BYTES),
      this.begin(),
    ];
  }

  #eof(): Message {
    this.#hasBegun = false;
    return userControlMessage(UserControl.streamEof, this.#streamId);
  }

  #dataStart({ name, isRecorded }: { name: string; isRecorded: boolean }): Message[] {
    if (!isRecorded) return this.#session.sampleAccess(name).includes(true) ? [this.#sampleAccess(name)] : [];
    return [this.#sampleAccess(name), this.#data("onStatus", { code: "NetStream.Data.Start" })];
  }

  #sampleAccess(name: string): Message {
    return this.#data("|RtmpSampleAccess", ...this.#session.sampleAccess(name));
  }

  #playStatus(code: string, more?: AmfObject): Message {
    return this.#data("onPlayStatus", { level: "status", code: `NetStream.Play.${code}`, ...more });
  }

  #data(...values: unknown[]): Message {
    return { type: MessageType.data, streamId: this.#streamId, timeMs: this.timeMs, payload: encodeAmf0(values) };
  }
}

/** Where a status object carries what a handler gave with its refusal. */
export function applicationInfo(info: unknown): AmfObject {
  return info === undefined ? {} : { application: info };
}
