import type { AmfObject } from "../../base/amf/values.ts";
import { Refusal } from "../../base/refusal.ts";
import { unlessAborted } from "../../base/timers.ts";
import type { ClientPublication, PublishMode } from "../../core/clients/session.ts";
import { Job } from "../../core/jobs/job.ts";
import { Notices } from "../../core/live/notices.ts";
import { StreamHeaders } from "../../core/live/stream_headers.ts";
import { getLog } from "../../log/log.ts";
import { isHeader, type Packet } from "../../media/packet.ts";
import { HeaderAnnouncer } from "../../media/repair/header_announcer.ts";
import { startPublishing } from "../../protocols/rtmp/client/publish.ts";
import type { RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import { publisherMessageOf } from "../../protocols/rtmp/wire/media_messages.ts";
import { StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";
import type { Uplink } from "./uplink.ts";

export interface RemotePublishOptions {
  readonly uplink: Uplink;
  readonly name: string;
  readonly mode: PublishMode;
  onDisplaced(): void;
}

const log = getLog("server");

/** Forwards a client's stream to the origin. While the origin cannot be reached, the media is dropped. */
export class RemotePublication implements ClientPublication {
  readonly recording: Job | undefined;
  readonly #options: RemotePublishOptions;
  /** The headers that the publisher sent once, kept for an origin that restarts. */
  readonly #headers = new StreamHeaders();
  /** RTMP needs sequence headers, which a publisher of another protocol does not write. The origin does the repairs. */
  readonly #announcer = new HeaderAnnouncer();
  readonly #recorded = Promise.withResolvers<void>();
  #outlet: { readonly connection: RtmpClient; readonly streamId: number } | undefined;
  #lastMs = 0;
  #isOver = false;

  private constructor(options: RemotePublishOptions) {
    this.#options = options;
    this.recording = options.mode === "live" ? undefined : new Job(() => this.#recorded.promise);
  }

  /** Rejects with a `Refusal`. */
  static async start(options: RemotePublishOptions): Promise<RemotePublication> {
    const publication = new RemotePublication(options);
    await options.uplink.retrying((connection) => publication.#publish(connection, options.mode));
    options.uplink.restorers.add(publication.#restore);
    return publication;
  }

  write(written: Packet): void {
    if (this.#isOver) return;
    this.#lastMs = written.timeMs;
    const header = this.#announcer.headerBefore(written);
    for (const packet of header === undefined ? [written] : [header, written]) {
      if (packet.role === "data-clear") this.#headers.clear(packet);
      else if (packet.role === "data-keyframe" || (isHeader(packet) && packet.data.length > 0)) {
        this.#headers.set(packet);
      }
      this.#outlet?.connection.send(publisherMessageOf(packet, this.#outlet.streamId));
    }
  }

  /** RTMP has no way to pass a notice on, so it is logged here. */
  readonly notice: ClientPublication["notice"] =
    new Notices((text) => log.warning(`A publisher's stream: ${text}`)).add;

  end(how: "stopped" | "lost"): void {
    if (this.#isOver) return;
    const outlet = this.#outlet;
    this.#finish();
    if (outlet?.connection.isOpen !== true) return this.#recorded.resolve();
    unlessAborted(this.#recorded.promise, outlet.connection.ended).then(this.#recorded.resolve, () => {});
    // The stream's listener stays, to hear the origin confirm that the recording is complete.
    const unpublish = () => outlet.connection.notify("deleteStream", outlet.streamId);
    if (how === "stopped") return unpublish();
    // If the client is lost, its connection to the origin closes too, and the origin starts the grace period.
    queueMicrotask(() => this.#options.uplink.isClosed || unpublish());
  }

  readonly #restore = (connection: RtmpClient): void => {
    this.#outlet = undefined;
    // Append, because `record` would replace what has been recorded so far.
    this.#publish(connection, this.#options.mode === "live" ? "live" : "append").catch(() => {
      if (connection.isOpen) this.#displace();
    });
  };

  async #publish(connection: RtmpClient, mode: PublishMode): Promise<void> {
    const streamId = await startPublishing(connection, {
      name: this.#options.name,
      mode,
      onStatus: (info, isAccepted) => isAccepted && this.#hear(info),
    }).catch((error) => {
      if (!(error instanceof StatusError)) throw error;
      throw refusalOf(error.code === "NetStream.Failed" ? "failed" : "denied", error.info);
    });
    if (this.#isOver) return connection.notify("deleteStream", streamId);
    this.#outlet = { connection, streamId };
    const headers = this.#headers.packets(this.#lastMs, this.#lastMs);
    if (headers.length > 0) connection.send(...headers.map((packet) => publisherMessageOf(packet, streamId)));
  }

  #hear(info: AmfObject): void {
    switch (info.code) {
      case "NetStream.Record.Start":
        return this.recording?.set("running");
      case "NetStream.Record.Stop":
      case "NetStream.Unpublish.Success":
        return this.#recorded.resolve();
      case "NetStream.Record.NoAccess":
      case "NetStream.Record.Failed": {
        const description = String(info.description).replace(/^Cannot record .*?: /s, "");
        const refusal = refusalOf(info.code === "NetStream.Record.Failed" ? "failed" : "denied", { description });
        return this.recording && this.#recorded.reject(refusal);
      }
      case "NetStream.Publish.BadName":
        return this.#displace();
    }
  }

  #displace(): void {
    if (this.#isOver) return;
    this.#options.onDisplaced();
    this.end("stopped");
  }

  #finish(): void {
    this.#isOver = true;
    this.#options.uplink.restorers.delete(this.#restore);
  }
}

function refusalOf(reason: "denied" | "failed", { description, application }: AmfObject): Refusal {
  return new Refusal(reason, String(description), { info: application, note: "refused at the origin" });
}
