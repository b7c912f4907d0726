import type { Allocate } from "../../../base/bytes.ts";
import { Refusal } from "../../../base/refusal.ts";
import type { ClientPublication, ClientSession } from "../../../core/clients/session.ts";
import type { Batch } from "../../../core/live/batch.ts";
import type { Drops } from "../../../core/playback/drops.ts";
import { Player } from "../../../core/playback/player.ts";
import { nameOf } from "../../../core/playback/playlist.ts";
import type { PlayEvent, Viewer } from "../../../core/playback/viewer.ts";
import { Capabilities, withTracksQuery } from "../../../media/flv/capabilities.ts";
import type { Packet } from "../../../media/packet.ts";
import type { Outbox } from "../../../net/outbox.ts";
import { encodeChunks } from "../wire/chunk_writer.ts";
import type { Command } from "../wire/command.ts";
import { CHUNK_BYTES, MessageDemuxer, messageOfPacket } from "../wire/media_messages.ts";
import type { Message } from "../wire/message.ts";
import { isTime, nameArgument, parsePlay, parsePlay2, type PlayCommand } from "./play_arguments.ts";
import { applicationInfo, StreamStatus } from "./play_status.ts";
import { type HeldAccount, Sequencer } from "./sequencer.ts";

/** What a stream needs of its connection. */
export interface StreamContext extends HeldAccount {
  readonly outbox: Outbox;
  readonly capabilities: Capabilities;
  readonly drops: Drops;
  sentMessages: number;
  send(...messages: Message[]): void;
  /** Logs something that the client did wrong. */
  complain(problem: string): void;
}

/** A file is sent in steps of this much media. */
const PLAY_STEP_MS = 500;

export const STREAM_COMMANDS: ReadonlySet<string> = new Set([
  "play",
  "play2",
  "publish",
  "seek",
  "pause",
  "pauseRaw",
  "receiveAudio",
  "receiveVideo",
  "closeStream",
]);

/** One message stream of a connection, on which the client plays or publishes. */
export class NetStream implements Viewer {
  readonly sequencer: Sequencer;
  /** The name last given to `publish`, less its query. Set as soon as the command arrives, for `FCUnpublish` to find. */
  publishName: string | undefined;
  /** The last `play` or `publish` was refused. */
  wasRefused = false;
  /** When another publisher took its name, for as long as the client has shown no sign of having noticed. */
  displacedAtMs: number | undefined;
  capabilities: Capabilities = Capabilities.ASSUMED;
  readonly #id: number;
  readonly #session: ClientSession;
  readonly #context: StreamContext;
  readonly #outbox: Outbox;
  readonly #status: StreamStatus;
  #player: Player | undefined;
  #publishing:
    | {
      readonly publication: ClientPublication;
      readonly demuxer: MessageDemuxer;
      readonly name: string;
      readonly unwatch?: () => void;
    }
    | undefined;
  #writtenThroughBytes = 0;
  #hasAskedToPlay = false;
  #isClosed = false;

  constructor(id: number, session: ClientSession, context: StreamContext) {
    this.#id = id;
    this.#session = session;
    this.#context = context;
    this.#outbox = context.outbox;
    this.#status = new StreamStatus(id, session);
    this.sequencer = new Sequencer(context);
  }

  /** It is publishing, or has asked to and waits for the verdict. Some encoders send media without waiting for that. */
  get mayPublish(): boolean {
    return this.isPublishing || (this.publishName !== undefined && this.sequencer.isBusy);
  }

  /** It publishes or plays, or is about to. */
  get isInUse(): boolean {
    return this.mayPublish || (this.#hasAskedToPlay && !this.wasRefused);
  }

  get isPublishing(): boolean {
    return this.#publishing !== undefined;
  }

  /** Up to this stream's last write. What other streams of the connection have queued since does not make it slow. */
  get backlogBytes(): number {
    const outbox = this.#outbox;
    return Math.max(0, Math.min(outbox.backlogBytes, this.#writtenThroughBytes - outbox.sentBytes));
  }

  set bufferMs(bufferMs: number) {
    this.#ensurePlayer().bufferMs = bufferMs;
  }

  command(command: Command, costBytes: number): void {
    if (command.name === "publish") this.publishName = nameOf({ name: nameArgument(command.args[0]) });
    this.sequencer.run(costBytes, () => this.#isClosed ? undefined : this.#run(command));
  }

  media(message: Message): void {
    if (this.sequencer.isBusy) this.sequencer.run(message.payload.length, () => this.#write(message));
    else this.#write(message);
  }

  /** A deliberate end of publishing. */
  unpublish(): void {
    this.publishName = undefined;
    this.sequencer.run(0, () => this.#unpublish());
  }

  /** `how` is the end of a publication that is still going. */
  close(how: "stopped" | "lost"): void {
    this.#isClosed = true;
    this.#player?.close();
    this.#publishing?.unwatch?.();
    this.#publishing?.publication.end(how);
    this.#publishing = undefined;
  }

  send(batch: Batch): void {
    this.#status.timeMs = batch.content[batch.content.length - 1].timeMs;
    const outbox = this.#outbox;
    outbox.writeShared(batch, this.#id, this.#encode);
    this.#context.sentMessages += batch.content.length;
    this.#writtenThroughBytes = outbox.sentBytes + outbox.backlogBytes;
  }

  readonly #encode = (packets: readonly Packet[], allocate?: Allocate): Uint8Array =>
    encodeChunks(packets.map((packet) => messageOfPacket(packet, this.#id)), CHUNK_BYTES, allocate);

  dropped(packets: readonly Packet[]): void {
    this.#context.drops.add(packets);
  }

  drained(): Promise<void> {
    return this.#outbox.drained();
  }

  notify(event: PlayEvent): void {
    if (this.#isClosed) return;
    this.wasRefused = event.kind === "refused";
    if (event.kind === "refused") this.#context.complain(`may not play: ${this.#loggable(event.refusal)}`);
    this.#context.send(...this.#status.messagesFor(event));
  }

  #run({ name, args }: Command): void | Promise<void> {
    const [first, second] = args;
    switch (name) {
      case "publish":
        return first === false ? this.#unpublish() : this.#publish(nameArgument(first), second);
      case "play":
        return this.#play(parsePlay(args));
      case "play2":
        return this.#play(parsePlay2(args));
      case "seek":
        return this.#ensurePlayer().seek(isTime(first) ? Math.round(first) : 0);
      case "pause":
      case "pauseRaw":
        return first
          ? this.#player?.pause()
          : this.#player?.resume(isTime(second) ? Math.round(second) : this.#status.timeMs);
      case "receiveAudio":
      case "receiveVideo":
        return this.#ensurePlayer().receive(name === "receiveAudio" ? "audio" : "video", Boolean(first));
      case "closeStream":
        this.#stopPlaying();
        return this.#unpublish();
    }
  }

  async #play(command: PlayCommand): Promise<void> {
    await this.#unpublish();
    const player = this.#ensurePlayer();
    if (this.#isClosed || command.kind === "stop") return this.#stopPlaying();
    this.#hasAskedToPlay = true;
    const query = `${this.#session.client.address.query}&${/\?(.*)/s.exec(command.request.name)?.[1] ?? ""}`;
    this.capabilities = withTracksQuery(this.#context.capabilities, query);
    if (command.kind === "play") await player.play(command.request, command.isReset);
    else if (command.kind === "switch") await player.switchTo(command.request, command.atMs);
    else await player.swap(command.oldName, command.request);
  }

  #stopPlaying(): void {
    this.#hasAskedToPlay = false;
    this.#player?.stop();
    this.#status.reset();
  }

  async #publish(rawName: string, type: unknown): Promise<void> {
    this.#stopPlaying();
    await this.#unpublish();
    const name = nameOf({ name: rawName });
    const asked = typeof type === "string" ? type.toLowerCase() : "";
    const mode = asked === "record" ? "record" : asked.startsWith("append") ? "append" : "live";
    let publication: ClientPublication;
    try {
      publication = await this.#session.publish(rawName, mode, () => this.#displaced(name));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.wasRefused = true;
      this.#context.complain(`may not publish: ${this.#loggable(error)}`);
      // Encoders show `BadName` as a wrong stream key, which would mislead when the fault is the server's.
      const code = error.reason === "failed" ? "Failed" : "Publish.BadName";
      return this.#context.send(
        this.#status.status("error", code, error.message, name, applicationInfo(error.details.info)),
      );
    }
    // The name can be taken again while a handler is still being told that the stream has started.
    if (this.#isClosed || this.displacedAtMs !== undefined) return publication.end("lost");
    this.wasRefused = false;
    this.#context.send(
      this.#status.begin(),
      this.#status.status("status", "Publish.Start", `${name} is now published.`, name),
    );
    const { recording } = publication;
    const report = () => this.#reportRecording(recording, name);
    this.#publishing = {
      publication,
      demuxer: new MessageDemuxer((problem) => this.#context.complain(`sent a stream whose ${problem}`)),
      name,
      unwatch: recording instanceof Refusal ? undefined : recording?.watch(report),
    };
    report();
  }

  #reportRecording(recording: ClientPublication["recording"], name: string): void {
    const error = recording instanceof Refusal ? recording : recording?.error;
    const state = recording instanceof Refusal ? undefined : recording?.state;
    if (error !== undefined) {
      const code = error instanceof Refusal && error.reason === "denied" ? "Record.NoAccess" : "Record.Failed";
      this.#context.send(this.#status.status("error", code, `Cannot record ${name}: ${error.message}`, name));
    } else if (state === "running") {
      this.#context.send(this.#status.status("status", "Record.Start", `Recording ${name}.`, name));
    } else if (state === "stopped") {
      this.#context.send(this.#status.status("status", "Record.Stop", `Stopped recording ${name}.`, name));
    }
  }

  #unpublish(): void | Promise<void> {
    this.displacedAtMs = undefined;
    if (this.#publishing === undefined) return;
    const { publication, name, unwatch } = this.#publishing;
    this.#publishing = undefined;
    publication.end("stopped");
    const confirm = () => {
      unwatch?.();
      this.#context.send(this.#status.status("status", "Unpublish.Success", `${name} is now unpublished.`, name));
    };
    // A client that has been told may go on to use the file, so it is told only when the file is complete.
    const { recording } = publication;
    return recording === undefined || recording instanceof Refusal ? confirm() : recording.stop().then(confirm);
  }

  #displaced(name: string): void {
    this.#publishing?.unwatch?.();
    this.#publishing = undefined;
    this.displacedAtMs = performance.now();
    this.#context.send(
      this.#status.status("error", "Publish.BadName", `${name} has been taken over by another publisher.`, name),
    );
  }

  #write(message: Message): void {
    if (this.#publishing === undefined) return;
    const { publication, demuxer } = this.#publishing;
    for (const packet of demuxer.demux(message)) publication.write(packet);
  }

  /** Where a handler has a say, the name that a client gave may be a secret key, and the refusal may quote it. */
  #loggable({ reason, message, details }: Refusal): string {
    const { hasScript, plugins } = this.#session.client.instance.application;
    return details.note ?? (hasScript || plugins.authorizes ? reason : message);
  }

  #ensurePlayer(): Player {
    return this.#player ??= new Player({
      viewer: this,
      pacing: { minBufferMs: this.#session.client.instance.application.settings.minBufferMs, stepMs: PLAY_STEP_MS },
      settled: () => this.sequencer.idle(),
      resolve: (request) => this.#session.play(request),
    });
  }
}
