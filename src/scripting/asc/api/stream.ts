import { isAmfObject } from "../../../base/amf/values.ts";
import { messageOf } from "../../../base/text.ts";
import { addressInInstance, displayName } from "../../../core/access/address.ts";
import type { JobState } from "../../../core/jobs/job.ts";
import { type StatusLevel, statusObject } from "../../../protocols/rtmp/wire/command.ts";
import { nextId } from "../../sandbox/context.ts";
import { missingFilter, RECORD_LIMITS_PROBLEM, unrecordable } from "../missing.ts";
import type { Environment } from "../runtime/environment.ts";
import type { NativeClass } from "../runtime/native_class.ts";
import type { ScriptObject } from "../runtime/realm.ts";
import type { Connections } from "./net_connection.ts";

export const DEFAULT_BUFFER_SECONDS = 2;
const MAX_SECONDS = 2 ** 31 / 1000;

export function bufferSeconds(value: unknown): number {
  return Math.min(Math.max(Number(value) || 0, 0), MAX_SECONDS);
}

/** The state behind a script's `Stream`. */
export class ScriptStream {
  /** The same for all spellings of a name, such as `show` and `mp4:show.f4v`. */
  readonly key: string;
  bufferSeconds: number = DEFAULT_BUFFER_SECONDS;
  query = "";
  /** Set while a client or the script is publishing the stream. */
  onAirSinceMs: number | undefined;
  /**
   * True from `record()` until `record(false)`. The server's job ends with each publisher, and is restarted for the
   * next.
   */
  #isRecordWanted = false;
  #job: number | undefined;
  readonly #environment: Environment;
  readonly #streams: Streams;

  constructor(environment: Environment, readonly self: ScriptObject, readonly name: string, streams: Streams) {
    this.key = addressInInstance([], name).key;
    this.#environment = environment;
    this.#streams = streams;
  }

  record(append: boolean): void {
    this.#isRecordWanted = true;
    if (this.#job !== undefined) return;
    const job = this.#job = nextId();
    this.#streams.jobs.set(job, this);
    this.#environment.tell("record", { stream: this.name, job, append });
    this.#hold();
  }

  /** The file is complete when this returns. */
  stopRecording(): void {
    const job = this.#job;
    this.#isRecordWanted = false;
    this.#job = undefined;
    if (job !== undefined) this.#environment.wait("stopJob", { job });
    this.#hold();
  }

  jobChanged(job: number, state: JobState, error = ""): void {
    if (state === "running") return this.tell("status", "Record.Start");
    if (state !== "stopped" && state !== "failed") return;
    this.#streams.jobs.delete(job);
    if (this.#job === job) {
      this.#job = undefined;
      this.#isRecordWanted &&= state === "stopped";
      // A new publisher may have arrived while the file was being finished.
      if (this.onAirSinceMs !== undefined) this.resumeRecording();
      this.#hold();
    }
    if (state === "stopped") this.tell("status", "Record.Stop");
    else this.tell("error", "Record.Failed", error);
  }

  resumeRecording(): void {
    if (this.#isRecordWanted) this.record(true);
  }

  setOnAir(isOnAir: boolean): void {
    this.onAirSinceMs = isOnAir ? performance.now() : undefined;
    // The server ends the job when the publisher leaves, but reports that only once the file is finished.
    if (!isOnAir) this.#job = undefined;
    this.#hold();
  }

  /** Handles a status about what the script is playing into this stream. */
  status(info: unknown): void {
    const code = isAmfObject(info) ? info.code : undefined;
    if (code === "NetStream.Unpublish.Success") this.#streams.wentOffAir(this);
    else if (code === "NetStream.Publish.Start") this.#streams.wentOnAir(this);
    this.#environment.status(this.self, info);
  }

  tell(level: StatusLevel, code: string, description = ""): void {
    const info = statusObject(level, `NetStream.${code}`, description, { details: this.name });
    this.#environment.later(() => this.#environment.status(this.self, info));
  }

  #hold(): void {
    if (this.#isRecordWanted || this.onAirSinceMs !== undefined) this.#streams.held.add(this);
    else this.#streams.held.delete(this);
  }
}

/**
 * An instance's `Stream` objects. Since clients choose the names, one is kept only while in use or held by the script.
 */
export class Streams {
  readonly class: NativeClass<ScriptStream>;
  readonly held = new Set<ScriptStream>();
  readonly jobs = new Map<number, ScriptStream>();
  readonly #environment: Environment;
  readonly #connections: Connections;
  readonly #byName = new Map<string, WeakRef<ScriptStream>>();
  readonly #collected = new FinalizationRegistry<string>((name) =>
    this.#byName.get(name)?.deref() ?? this.#byName.delete(name)
  );

  constructor(environment: Environment, connections: Connections) {
    this.#environment = environment;
    this.#connections = connections;
    this.class = this.#define();
  }

  /** Throws a `Refusal` for an invalid name. */
  get(spelled: string): ScriptStream {
    const name = displayName(addressInInstance([], spelled));
    const known = this.#byName.get(name)?.deref();
    if (known !== undefined) return known;
    const stream = this.class.instantiate((self) => new ScriptStream(this.#environment, self, name, this));
    this.#byName.set(name, new WeakRef(stream));
    this.#collected.register(stream, name);
    return stream;
  }

  wentOnAir(stream: ScriptStream): void {
    for (const spelling of this.#spellings(stream)) {
      spelling.setOnAir(true);
      spelling.resumeRecording();
    }
  }

  wentOffAir(stream: ScriptStream): void {
    for (const spelling of this.#spellings(stream)) spelling.setOnAir(false);
  }

  #spellings(stream: ScriptStream): Set<ScriptStream> {
    return new Set([stream, ...this.held.values().filter(({ key }) => key === stream.key)]);
  }

  #record(stream: ScriptStream, [mode, ...limits]: unknown[]): boolean {
    const problem = unrecordable(stream.name);
    if (mode === false || mode === null) stream.stopRecording();
    else if (problem !== undefined) {
      this.#environment.warn(problem);
      stream.tell("error", "Record.Failed", problem);
      return false;
    } else {
      if (limits.some((limit) => Number(limit) > 0)) this.#environment.warn(RECORD_LIMITS_PROBLEM);
      stream.record(String(mode).toLowerCase().startsWith("append"));
    }
    return true;
  }

  #play(stream: ScriptStream, [source, start = -2, length = -1, reset = true, link, virtualKey]: unknown[]): boolean {
    const environment = this.#environment;
    if (source === false || source === null || source === undefined) {
      environment.tell("stopFeed", { stream: stream.name });
      return true;
    }
    const [startSeconds, lengthSeconds] = [Number(start ?? -2), Number(length ?? -1)];
    const order = {
      stream: stream.name,
      name: this.class.stateOf(source)?.name ?? String(source),
      from: startSeconds >= 0 ? "file" : startSeconds === -1 ? "live" : "any",
      startMs: Math.round(1000 * bufferSeconds(startSeconds)),
      lengthMs: lengthSeconds >= 0 ? Math.round(1000 * bufferSeconds(lengthSeconds)) : undefined,
      // FMS's `reset` values 2 and 3 mean the same as 0 and 1, with different pacing.
      isReset: Boolean(reset) && reset !== 2,
      bufferMs: Math.round(1000 * stream.bufferSeconds),
      virtualKey: virtualKey ? String(virtualKey) : undefined,
    } as const;
    const feed = (remote?: number) =>
      void environment.request("feed", { ...order, remote }).catch(({ message }) =>
        stream.tell("error", "Play.Failed", message)
      );
    // Held until the server reports on it, or the object and its `onStatus` could be garbage collected.
    this.held.add(stream);
    stream.resumeRecording();
    const connection = this.#connections.class.stateOf(link);
    if (connection === undefined) feed();
    else {
      connection.whenOpen((remote) =>
        remote === undefined ? stream.tell("error", "Play.Failed", "The connection is closed") : feed(remote)
      );
    }
    return true;
  }

  #define(): NativeClass<ScriptStream> {
    const environment = this.#environment;
    const { realm, values } = environment;
    const streams = environment.defineClass<ScriptStream>("Stream", {
      defaults: { syncWrite: false },
      properties: Object.fromEntries(["receiveAudio", "receiveVideo"].map((name) => [name, {
        get: () => true,
        set: (_: ScriptStream, isOn: unknown) => isOn || environment.warn(missingFilter(name)),
      }])),
      listedProperties: {
        name: { get: ({ name }) => name },
        bufferTime: { get: (stream) => stream.bufferSeconds },
        publishQueryString: { get: ({ query }) => query },
        time: { get: ({ onAirSinceMs }) => onAirSinceMs === undefined ? 0 : (performance.now() - onAirSinceMs) / 1000 },
      },
      methods: {
        play: (stream, ...args) => this.#play(stream, args),
        record: (stream, ...args) => this.#record(stream, args),
        send({ name }, method, ...args) {
          environment.tell("sendFeed", { stream: name, method: String(method) }, values.listToAmf(args));
          return true;
        },
        clear(stream) {
          const isGone = environment.tryWait("Stream.clear", "clearStreams", { pattern: stream.name, isLiteral: true });
          stream.tell(isGone ? "status" : "error", isGone ? "Clear.Success" : "Clear.Failed");
          return isGone === true;
        },
        flush: ({ name }) => environment.wait("flushRecording", { stream: name }),
        setBufferTime: (stream, seconds) => void (stream.bufferSeconds = bufferSeconds(seconds)),
        getOnMetaData: ({ name }, file) => values.toScript(environment.measure("metadata", file ?? name) ?? null),
        setVirtualPath: (_, ...args) => setVirtualPath(...args),
      },
    });
    const setVirtualPath = (prefix?: unknown, folder?: unknown, key?: unknown) => {
      const text = (value: unknown) => value ? String(value) : undefined;
      environment.wait("setVirtualPath", { prefix: String(prefix ?? ""), folder: text(folder), virtualKey: text(key) });
    };
    realm.defineFunctions(streams.statics, {
      get: (name) => {
        try {
          return this.get(String(name)).self;
        } catch (error) {
          environment.warn(`Stream.get gives null: ${messageOf(error)}`);
          return null;
        }
      },
      length: (name, virtualKey) => environment.measure("length", name, virtualKey) ?? 0,
      size: (name, virtualKey) => environment.measure("size", name, virtualKey) ?? 0,
      getOnMetaData: (name) => values.toScript(environment.measure("metadata", name) ?? null),
      setVirtualPath,
      destroy: (value) => {
        const stream = streams.stateOf(value);
        if (stream === undefined) return false;
        stream.stopRecording();
        environment.tell("stopFeed", { stream: stream.name });
        this.held.delete(stream);
        if (this.#byName.get(stream.name)?.deref() === stream) this.#byName.delete(stream.name);
        return true;
      },
    });
    return streams;
  }
}
