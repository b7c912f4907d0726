import { aborted } from "../../../base/timers.ts";
import { addressOfKey } from "../../../core/access/address.ts";
import type { Instance } from "../../../core/apps/instance.ts";
import type { Job } from "../../../core/jobs/job.ts";
import type { JobOwner, JobWork } from "../../../core/jobs/job_plan.ts";
import type { Subscriber } from "../../../core/live/fan_out.ts";
import type { Notices } from "../../../core/live/notices.ts";
import { messageOf } from "../../../log/log.ts";
import { pushSubscriber, startPublishing } from "../../../protocols/rtmp/client/publish.ts";
import type { StreamListener } from "../../../protocols/rtmp/client/rtmp_client.ts";
import { statusObject } from "../../../protocols/rtmp/wire/command.ts";
import { MessageType } from "../../../protocols/rtmp/wire/message.ts";
import type { Connection } from "./connections.ts";

/** Data that a script sends before the other server has accepted the name. */
const MAX_EARLY_BYTES = 1024 * 1024;

/** A script's `NetStream`: one name that it publishes on another server. It does not retry; that is for the script. */
export class Relay {
  /** Aborts when it has ended, for whatever reason. */
  readonly ended: AbortSignal;
  readonly #stopped = new AbortController();
  readonly #connection: Connection;
  readonly #instance: Instance;
  readonly #owner: JobOwner;
  readonly #slot = `push ${crypto.randomUUID()}`;
  readonly #early: Uint8Array[] = [];
  #earlyBytes = 0;
  #accepted: { readonly streamId: number; readonly subscriber: Subscriber } | undefined;
  /** Those of the stream that is attached. */
  #notices: Notices | undefined;
  #sourceKey: string | undefined;
  /** The push of the stream that is attached. */
  #job: Job | undefined;

  constructor(
    connection: Connection,
    { instance, owner }: { readonly instance: Instance; readonly owner: JobOwner },
    name: string,
    mode: string,
    tell: StreamListener["status"],
  ) {
    this.#connection = connection;
    this.#instance = instance;
    this.#owner = owner;
    this.ended = this.#stopped.signal;
    const stop = () => this.stop();
    connection.closed.addEventListener("abort", stop, { signal: this.ended });
    const fail = (error: unknown) => {
      if (!this.ended.aborted) tell(statusObject("error", "NetStream.Failed", messageOf(error)));
      stop();
    };
    this.#publish(name, mode, tell, fail).catch(fail);
  }

  /** Sets the local stream that is sent. `undefined` detaches it. */
  attach(sourceKey: string | undefined): void {
    if (sourceKey === this.#sourceKey && this.#job?.isActive) return;
    this.#job?.stop();
    this.#sourceKey = sourceKey;
    if (sourceKey === undefined || this.#accepted === undefined) return;
    const { subscriber } = this.#accepted;
    const run: JobWork = ({ stream, job, signal }) => {
      this.#notices = stream.notices;
      stream.subscribe(subscriber);
      signal.addEventListener("abort", () => stream.unsubscribe(subscriber));
      job.set("running");
      return aborted(signal);
    };
    const plan = { kind: "push", slot: this.#slot, remote: this.#connection.client, run } as const;
    this.#job = this.#instance.application.jobs.startPlan(this.#instance, addressOfKey(sourceKey), plan, this.#owner);
  }

  send(payload: Uint8Array): void {
    if (this.#accepted !== undefined) {
      return this.#connection.client.send(
        { type: MessageType.data, streamId: this.#accepted.streamId, timeMs: 0, payload },
      );
    }
    if ((this.#earlyBytes += payload.length) > MAX_EARLY_BYTES) {
      throw new RangeError(`At most ${MAX_EARLY_BYTES} bytes may wait for the other server to accept a stream`);
    }
    this.#early.push(payload);
  }

  stop(): void {
    this.attach(undefined);
    this.#stopped.abort();
  }

  async #publish(
    name: string,
    mode: string,
    tell: StreamListener["status"],
    fail: Subscriber["failed"],
  ): Promise<void> {
    const { client } = this.#connection;
    const streamId = await startPublishing(client, {
      name,
      mode,
      signal: this.ended,
      isPatient: true,
      onStatus: (info) => {
        tell(info);
        if (info.code === "NetStream.Publish.BadName" || info.code === "NetStream.Failed") this.stop();
      },
    });
    if (this.ended.aborted) return;
    this.#accepted = { streamId, subscriber: pushSubscriber(client, streamId, fail, () => this.#notices) };
    for (const payload of this.#early.splice(0)) this.send(payload);
    this.attach(this.#sourceKey);
  }
}
