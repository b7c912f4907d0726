import type { Connection, ConnectOptions, Methods } from "../protocols/rtmp/client/connection.ts";

/**
 * One instance of an application: one room. The default export of `main.ts` is called with it when the instance starts,
 * and clients wait until that function has returned.
 *
 * `onConnect`, `onPublish` and `onPlay` are gates, and may be async. Returning `false`, calling `client.reject`, throwing
 * or taking longer than 30 s refuses; anything else admits. Where there are several, all must admit.
 */
export interface Application {
  /** The application's name, which is its folder's. */
  readonly name: string;
  /** The instance's name: `_definst_` unless the client's URL gave one. */
  readonly instance: string;
  /** The elements of `JSEngine/ApplicationObject/config` in `Application.xml`, as text. */
  readonly settings: Readonly<Record<string, string>>;
  /** The admitted clients, oldest first. */
  readonly clients: readonly Client[];

  /** The streams that are on air, from a publisher, a job or a fallback. */
  readonly streams: readonly Stream[];
  /** The gate for connections. `args` are the client's own connect arguments. */
  onConnect(gate: (client: Client, ...args: unknown[]) => unknown): void;
  /**
   * The gate for publishing. It takes the place of the server's publish key, so whoever it admits may publish. The jobs that
   * it starts wait until the client has the stream's name. To start jobs and keep the key, use `onLive`.
   */
  onPublish(gate: (client: Client, stream: PublishRequest) => unknown): void;
  /** The gate for playing, live or recorded. It sees each item of a client's playlist. */
  onPlay(gate: (client: Client, stream: StreamRequest) => unknown): void;
  /**
   * A broadcast has started: a publisher has been admitted, or a `play` or `pullFrom` job has begun to feed the stream. It is
   * not called again when the encoder reconnects within the grace period. After a reload it is called for each broadcast
   * that is under way, and the jobs that it no longer asks for are stopped.
   */
  onLive(listener: (stream: Stream) => unknown): void;
  /** A broadcast has ended: its publisher has stopped, or was lost and did not return within the grace period. */
  onOffline(listener: (stream: Stream) => unknown): void;
  /** A client has stopped publishing, or lost its connection, or been replaced. */
  onUnpublish(listener: (client: Client, stream: Stream) => unknown): void;
  /** An admitted client has left. It is no longer in `clients`. */
  onDisconnect(listener: (client: Client) => unknown): void;
  /** The instance is stopping or being reloaded. It has 2 s; then its global timers are cleared. */
  onStop(listener: () => unknown): void;

  /** Calls a method on every admitted client, and wants no answer. */
  broadcast(method: string, ...args: unknown[]): void;
  /** This instance's stream of that name, whether or not anything is published or recorded under it yet. */
  stream(name: string): Stream;
  /** Opens or creates one of this instance's shared objects. A persistent one is kept on disk. */
  sharedObject(name: string, options?: { readonly persistent?: boolean }): Promise<SharedObject>;
  /** Connects to an application of another server, or of this one. Needs `--allow-net`. */
  connect(url: string, options?: ConnectOptions): Promise<Connection>;
  /** Whether the console may show this instance's streams and shared objects. Until it is set, `AllowDebugDefault` decides. */
  allowDebug?: boolean;
  /** The instance's counters. */
  stats(): Promise<ApplicationStats>;
  /** Stops the instance and disconnects its clients. The next client starts it afresh. */
  shutdown(): void;
}

/** One connection. All but `id` and `ip` are the client's own word. */
export interface Client {
  /** Unique while the server runs. */
  readonly id: string;
  /** Its address, such as `127.0.0.1` or `::1`. */
  readonly ip: string;
  /** How it is connected, such as `rtmp`. */
  readonly protocol: string;
  /** Its software, such as `FMLE/3.0 (compatible; FMSc/1.0)`. */
  readonly agent: string;
  /** The URL that it connected to, query included. */
  readonly url: string;
  /** The query of that URL. */
  readonly query: URLSearchParams;
  /** The web page that it runs in, or an empty string. */
  readonly pageUrl: string;
  /** The SWF file that it runs from, or an empty string. */
  readonly swfUrl: string;
  /** The streams and shared objects that it may read, by name or folder. `["/"]`, at first, is all; `[]` is none. */
  readAccess: readonly string[];
  /** Those that it may publish, record or change, in the same form. */
  writeAccess: readonly string[];

  /** Lets the client call these functions. It can call nothing else. */
  expose(methods: Methods): void;
  /** Calls a method of the client, and resolves to its answer. Do not await it in `onConnect`: it is sent after that. */
  call(method: string, ...args: unknown[]): Promise<unknown>;
  /** Calls a method of the client, and wants no answer. */
  send(method: string, ...args: unknown[]): void;
  /**
   * Refuses what the client is asking of the present gate; outside a gate, it disconnects the client. The client finds
   * `info` in the `application` member of the error status, and a string in its `description` too.
   */
  reject(info?: unknown): false;
  /** Refuses the connection, and tells the client to try `url`. It is for `onConnect`. */
  redirect(url: string, info?: unknown): false;
  /** Ends the connection. */
  disconnect(): void;
  /** Caps the connection's rates. `Infinity` lifts a cap, and one left out stays as it is. The least is 1000. */
  limitBandwidth(limits: { readonly inBytesPerSecond?: number; readonly outBytesPerSecond?: number }): void;
  /** The connection's counters. It rejects once the client has left. */
  stats(): Promise<ClientStats>;
}

/** What a client asks to play or publish. */
export interface StreamRequest {
  /** Less its query, format prefix and extension, so that every spelling of one stream has the same name here. */
  readonly name: string;
  /** The kind of file that the prefix or the extension asked for. A live stream plays whichever it is. */
  readonly format: "flv" | "mp3" | "mp4" | "id3";
  /** What followed `?` in the name. */
  readonly query: URLSearchParams;
  /**
   * Gives the client another stream than the one it named: a public name for a secret key, say. Only in the gate. The
   * format stays unless the new name gives one.
   */
  rename(name: string): void;
}

/** What a client asks to publish. */
export interface PublishRequest extends StreamRequest, Stream {
  /** Whether the client itself asks for a recording. */
  readonly mode: "live" | "record" | "append";
}

/**
 * A stream of this instance. The server does the work and keeps it going through a crash or a reload of the handler;
 * asking again for what is already under way gives a handle on that job, and disturbs nothing.
 */
export interface Stream {
  /** The name under which clients play it. */
  readonly name: string;
  /** The client that is publishing it. There is none while a job feeds it, or while its encoder is reconnecting. */
  readonly publisher: Client | undefined;
  /** The clients that play it or wait for it, in any protocol. */
  readonly viewers: readonly Client[];
  /** Its audio and video tracks. They are known from the first frames, so the list is still empty when `onLive` starts. */
  readonly tracks: readonly Track[];
  /** Its jobs that have not ended, whoever started them. A new job is listed once the server has taken it. */
  readonly jobs: readonly Job[];
  /** Records to `streams/<instance>/<name>.flv`, until its publisher has gone for good. It overwrites unless told to append. */
  record(options?: { readonly append?: boolean; readonly rendition?: string }): Job;
  /** Makes the server the publisher, playing these items in turn. A client that is publishing is forced off. */
  play(items: PlayItem | readonly PlayItem[], options?: { readonly loop?: boolean }): Job;
  /**
   * Loops these items whenever nobody publishes, or the publisher has been silent for 2 s. No viewer is dropped. One PNG or
   * JPEG file will do too, with ffmpeg.
   */
  fallback(items: PlayItem | readonly PlayItem[]): Job;
  /**
   * Publishes it to an `rtmp://` or `rtmps://` URL whenever it is on air, and reconnects if that fails. Started from the
   * stream that `onLive` or `onPublish` is given, it stops when the stream goes off the air. Needs `--allow-net`.
   */
  pushTo(url: string, options?: { readonly rendition?: string }): Job;
  /**
   * Makes renditions with ffmpeg whenever it is on air. None is larger than the source. Started from the stream that
   * `onLive` or `onPublish` is given, it stops when the stream goes off the air.
   */
  transcode(renditions: readonly Rendition[]): Job;
  /**
   * Makes these streams or files its renditions, best first. Unless it has a publisher of its own or is in the list itself,
   * it shows the first that is there.
   */
  renditions(names: readonly string[]): Job;
  /**
   * Feeds it from a live stream of another server, and reconnects if that fails. With `onDemand` it connects for the first
   * viewer, and hangs up shortly after the last. Needs `--allow-net`.
   */
  pullFrom(url: string, options?: { readonly onDemand?: boolean }): Job;
  /** Sends a data message to its viewers. `send("@setDataFrame", name, value)` keeps one for those who join later. */
  send(method: string, ...args: unknown[]): void;
  /** The length of its file in seconds, or 0 if there is none. */
  length(): Promise<number>;
}

/** One audio or video track of a live stream. A member is left out if the codec's own configuration does not state it. */
export interface Track {
  /** Whether it is sound or pictures. */
  readonly kind: "audio" | "video";
  /** Such as `H.264`, `HEVC`, `AAC` or `Opus`. */
  readonly codec: string;
  /** In pixels. */
  readonly width?: number;
  /** In pixels. */
  readonly height?: number;
  /** Samples a second. */
  readonly sampleRate?: number;
  /** The number of audio channels. */
  readonly channels?: number;
}

/** What `transcode` makes: H.264 with the source's sound as AAC, or for `audio` that sound alone. */
export type Rendition = "240p" | "360p" | "480p" | "720p" | "1080p" | "audio" | {
  /** What `?rendition=` calls it. By default its height, as in `540p`. */
  readonly name?: string;
  /** In pixels. The width follows from the source's shape. */
  readonly height: number;
  /** The bit rate of the video. By default one that suits the height. */
  readonly kbps?: number;
  /** The most frames a second. By default the source's. */
  readonly fps?: number;
};

/** A name alone means the live stream if it is on air, else the file. */
export type PlayItem = string | {
  /** A stream or file of this instance, such as `intro` or `mp4:ads/one.mp4`. */
  readonly name: string;
  /** The live stream only; the item waits for a publisher, and ends when that publisher has gone. */
  readonly live?: boolean;
  /** The file only, from the keyframe at or before this time. */
  readonly startSeconds?: number;
  /** The most to play of it. */
  readonly lengthSeconds?: number;
};

/** Something that the server keeps doing to a stream. It ends with the instance at the latest. */
export interface Job {
  /** What it does. `push` and `pull` are the jobs of `pushTo` and `pullFrom`. */
  readonly kind: "record" | "play" | "fallback" | "push" | "pull" | "transcode" | "renditions";
  /** `waiting` until there is something to do; `stopped` and `failed` are final. */
  readonly state: "waiting" | "running" | "retrying" | "stopped" | "failed";
  /** Why it is retrying or has failed. */
  readonly error: string | undefined;
  /** Calls the listener at each change of `state` or `error`. */
  onChange(listener: (job: Job) => unknown): void;
  /** Resolves when it has ended. A recording's file is complete by then. */
  stop(): Promise<void>;
}

/** Values that the instance and its subscribed clients all have a copy of. */
export interface SharedObject {
  /** The name under which clients subscribe. */
  readonly name: string;
  /** A copy of a value, or `undefined`. Changing the copy changes nothing until it is `set`. */
  get(key: string): unknown;
  /** Changes made without an `await` between them reach the clients as one update. */
  set(key: string, value: unknown): void;
  /** Removes a key. */
  delete(key: string): void;
  /** The keys that have a value. */
  keys(): string[];
  /** Calls the listener for each change that a client makes. `value` is `undefined` for a removal. */
  onChange(listener: (key: string, value: unknown) => unknown): void;
  /** Calls a method on every subscribed client. */
  send(method: string, ...args: unknown[]): void;
  /** Runs these functions too when a client sends to the object. */
  expose(methods: Methods): void;
}

/** The counters of one connection. */
export interface ClientStats {
  /** When it connected. */
  readonly connectedAt: Date;
  /** Bytes received from it. */
  readonly bytesIn: number;
  /** Bytes sent to it. */
  readonly bytesOut: number;
  /** Live messages that it missed by being too slow. */
  readonly droppedMessages: number;
  /** How the network treats it. Only an SRT client has this. The counts are for both directions. */
  readonly link?: {
    /** The smoothed round trip, or 0 until one has been measured. */
    readonly roundTripMs: number;
    /** Packets that did not arrive in their turn. Most of them are sent again in time. */
    readonly lostPackets: number;
    /** Packets that were sent again. */
    readonly retransmittedPackets: number;
    /** Packets that were given up. Each one damages the picture or the sound. */
    readonly droppedPackets: number;
  };
}

/** The counters of an instance. Those of traffic include clients that have left. */
export interface ApplicationStats extends Omit<ClientStats, "connectedAt" | "link"> {
  /** When the instance started. */
  readonly startedAt: Date;
  /** Clients connected now. */
  readonly clients: number;
  /** Connections admitted so far. */
  readonly admitted: number;
  /** Connections refused so far. */
  readonly refused: number;
  /** The names of the streams on air. */
  readonly liveStreams: readonly string[];
}
