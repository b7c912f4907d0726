import { Refusal } from "../../base/refusal.ts";
import type { Bandwidth } from "../../config/settings/application_settings.ts";
import { DEFAULT_VIRTUAL_HOST } from "../../config/settings/virtual_host_settings.ts";
import { virtualKeyOf } from "../../config/virtual_directories.ts";
import type { AccessEvent, AccessFields } from "../../log/access_format.ts";
import { quote } from "../../log/log.ts";
import {
  addressesInApplication,
  addressInInstance,
  addressOfKey,
  type ConnectAddress,
  covers,
  instanceFolder,
  type StreamAddress,
} from "../access/address.ts";
import type { Pass } from "../access/guard.ts";
import { isGateless } from "../access/hop.ts";
import { peerFields, refusalFields, secondsSince, streamFields, urlFields } from "../events/access_log.ts";
import type { Job } from "../jobs/job.ts";
import type { Publication } from "../live/live_stream.ts";
import { Player } from "../playback/player.ts";
import { nameOf, type PlayRequest, type StreamLabel } from "../playback/playlist.ts";
import type { Viewer } from "../playback/viewer.ts";
import { ClientObjects, type ObjectChannel } from "../shared/client_objects.ts";
import type { Connecting } from "./application.ts";
import type { Found, Instance } from "./instance.ts";
import type { ClientInfo, Peer } from "./peer.ts";
import type { PublishAdmission, PublishMode } from "./script.ts";
import type { StreamUse } from "./stream_uses.ts";

export interface ClientPublication extends Publication {
  /** The recording that the client asked for, or why there is none. */
  readonly recording: Job | Refusal | undefined;
}

export type Located = Found & { readonly label: StreamLabel };

/** A file is sent in steps of this much media. */
const PLAY_STEP_MS = 500;
const EVERYTHING: readonly string[] = ["/"];

let nextId = 1;

/** One connection to an instance, and all that it may ask of it. */
export class Client {
  /** Eight characters, as FMS has. */
  readonly id: string = (nextId++).toString(36).toUpperCase().padStart(8, "0");
  readonly connectedAt: Date = new Date();
  readonly address: ConnectAddress;
  readonly info: ClientInfo;
  readonly peer: Peer;
  readAccess: readonly string[] = EVERYTHING;
  writeAccess: readonly string[] = EVERYTHING;
  /** The streams whose decoded sound, or pictures, Flash Player lets a movie read. */
  audioSampleAccess: readonly string[];
  videoSampleAccess: readonly string[];
  bandwidth: Bandwidth = { inBytesPerSecond: Infinity, outBytesPerSecond: Infinity };
  /** Chooses among virtual directories. */
  virtualKey: string;
  /** What it publishes and plays, each with the function that takes it off the lists. */
  readonly uses: Map<StreamUse, () => void> = new Map();
  readonly #release: () => void;
  #objects: ObjectChannel | undefined;
  #hasLeft = false;

  constructor(readonly instance: Instance, { address, info, peer, release }: Connecting, readonly pass: Pass) {
    this.address = address;
    this.info = info;
    this.peer = peer;
    this.#release = release;
    this.virtualKey = virtualKeyOf(info.agent, instance.application.host.settings.virtualKeys);
    this.audioSampleAccess = instance.application.settings.audioSampleAccess;
    this.videoSampleAccess = instance.application.settings.videoSampleAccess;
    if (pass.isPublishOnly) this.readAccess = [];
    if (!isGateless(info)) this.resetBandwidth();
  }

  /** Its application runs on another server. */
  get isRemote(): boolean {
    return false;
  }

  /** It only carries a stream to one of this server's workers, and is not counted. */
  get isOwnFeed(): boolean {
    return this.info.hop?.role === "worker" && this.info.hop.feed !== undefined;
  }

  get isScripted(): boolean {
    return this.instance.script !== undefined;
  }

  get sharedObjects(): ObjectChannel {
    const { application, name } = this.instance;
    return this.#objects ??= application.cluster?.objectsOf(this) ?? new ClientObjects(application.objects, name, {
      mayRead: (path) => application.settings.allowSharedObjects && this.#covers(this.readAccess, path),
      mayWrite: (path) => this.#covers(this.writeAccess, path),
    }, this.peer);
  }

  /** Rejects with a `Refusal`. */
  passGate(args: readonly unknown[]): Promise<void> | undefined {
    return isGateless(this.info) ? undefined : this.instance.script?.connect(this, args);
  }

  /** Gives nothing where the application has no such method. */
  call(
    method: string,
    args: readonly unknown[],
    _wantsAnswer: boolean,
  ): Promise<{ readonly value: unknown } | undefined> | undefined {
    return this.instance.script?.call(this, method, args);
  }

  /** `onDisplaced` is called if another publisher takes the name. */
  async publish(rawName: string, mode: PublishMode, onDisplaced: () => void): Promise<ClientPublication> {
    const { streams, log, application } = this.instance;
    const { address, admission } = await this.#logRefusal("publish", this.#admitPublisher(rawName, mode));
    const startedAt = new Date();
    let isOver = false;
    let endUse: (() => void) | undefined;
    const finish = (what: string) => {
      if (isOver) return;
      isOver = true;
      endUse?.();
      log.info(`Client ${this.id} ${what} ${quote(address.key)}`);
      this.logAccess("unpublish", { ...streamFields(address), "x-duration": secondsSince(startedAt) });
      admission?.ended();
    };
    try {
      const displaced = () => {
        finish("was replaced as the publisher of");
        onDisplaced();
      };
      const claiming = this.instance.claimLive(address.key, { isServer: false, displaced });
      const { write, end } = await this.#logRefusal("publish", claiming);
      log.info(`Client ${this.id} publishes ${quote(address.key)}`);
      this.logAccess("publish", streamFields(address));
      if (!isOver && !this.#hasLeft) endUse = streams.uses.begin(this, "publish", address);
      const recording = application.recordings.requestedByClient(this, address, mode);
      await admission?.started();
      if (mode === "live" && application.settings.erasesOnPublish) await application.recordings.erase(this, address);
      return {
        write,
        recording,
        end: (how) => {
          end(how);
          finish(how === "lost" ? "lost its connection while publishing" : "stopped publishing");
        },
      };
    } catch (error) {
      admission?.ended();
      throw error;
    }
  }

  createPlayer(viewer: Viewer, settled: () => Promise<void>): Player {
    const pacing = { minBufferMs: this.instance.application.settings.minBufferMs, stepMs: PLAY_STEP_MS };
    return new Player({ viewer, pacing, settled, resolve: (request) => this.resolve(request) });
  }

  /** Passes a play through every gate, and finds what it names. Rejects with a `Refusal`. */
  resolve(request: PlayRequest): Promise<Located> {
    return this.#logRefusal("play", this.#resolve(request));
  }

  /** An edge with no proof may be anyone, and learns only which of its viewers play the same stream. */
  async labelForEdge({ label }: Located): Promise<StreamLabel> {
    if (this.info.hop?.isProven) return label;
    const id = label.isRenamed ? await this.instance.application.host.services.guard.disguise(label.id) : label.id;
    return { id, key: undefined, isRenamed: false };
  }

  /** In seconds. It never refuses, because ffmpeg asks before every play and gives up on an error. */
  async streamLength(rawName: string): Promise<number> {
    try {
      for (const address of this.#readable(await this.#admitViewer(rawName))) {
        const seconds = await this.instance.application.library.lengthOf(address, this);
        if (seconds > 0) return seconds;
      }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
    return 0;
  }

  /** For a name that has been played. */
  sampleAccess(rawName: string): [audio: boolean, video: boolean] {
    const allows = (entries: readonly string[]) =>
      entries.length > 0 && this.#addresses(rawName).some(({ key }) => this.#covers(entries, key));
    return [allows(this.audioSampleAccess), allows(this.videoSampleAccess)];
  }

  /** `Infinity` lifts a limit as far as the cap, and nothing leaves it as it is. */
  limitBandwidth(inBytesPerSecond: number | undefined, outBytesPerSecond: number | undefined): void {
    const cap = this.instance.application.settings.bandwidthCap;
    const inLimit = inBytesPerSecond && Math.min(inBytesPerSecond, cap.inBytesPerSecond);
    const outLimit = outBytesPerSecond && Math.min(outBytesPerSecond, cap.outBytesPerSecond);
    this.bandwidth = {
      inBytesPerSecond: inLimit ?? this.bandwidth.inBytesPerSecond,
      outBytesPerSecond: outLimit ?? this.bandwidth.outBytesPerSecond,
    };
    this.peer.limitBandwidth(inLimit, outLimit);
  }

  resetBandwidth(): void {
    const { inBytesPerSecond, outBytesPerSecond } = this.instance.application.settings.bandwidth;
    this.limitBandwidth(inBytesPerSecond, outBytesPerSecond);
  }

  logAccess(event: AccessEvent, fields: AccessFields = {}): void {
    const { bytesIn, bytesOut } = this.peer.traffic;
    const own = { "c-client-id": this.id, "cs-bytes": bytesIn, "sc-bytes": bytesOut };
    this.instance.logAccess(event, { ...peerFields(this.info), ...urlFields(this.info), ...own, ...fields });
  }

  /** The transport ends the client's publications and players first. */
  leave(): void {
    if (this.#hasLeft) return;
    this.#hasLeft = true;
    this.#release();
    this.#objects?.close();
    for (const end of this.uses.values()) end();
    this.instance.remove(this);
  }

  /** The gates of a play, and the search for its source. */
  protected async locate(request: PlayRequest): Promise<Located> {
    const { script, application: { host }, name: instanceName, streams } = this.instance;
    const labelled = (source: Found, isRenamed: boolean): Located => {
      const { key } = source.address;
      const inHost = script === undefined ? key : `${instanceFolder(instanceName)}/${key}`;
      const id = host.settings.name === DEFAULT_VIRTUAL_HOST ? inHost : `/${host.settings.name}/${inHost}`;
      return { ...source, label: { id, key, isRenamed } };
    };
    const fedKey = this.info.hop?.feed?.key;
    if (fedKey !== undefined) {
      // Another node gets only what is published here, or two that were out of date could feed each other.
      const open = () => this.info.hop?.isPlaced ? streams.open(fedKey) : this.instance.openLive(fedKey);
      return labelled({ kind: "live", address: addressOfKey(fedKey), open }, false);
    }
    const asked = await this.#admitViewer(request.name);
    const addresses = this.#readable(script === undefined ? asked : [await script.play(this, asked[0])]);
    if (addresses.length === 0) throw new Refusal("denied", "This client may not play that stream.");
    const source = await this.instance.findSource(addresses, request.from, this);
    if (source === undefined) throw new Refusal("not-found", `Failed to play ${nameOf(request)}; stream not found.`);
    return labelled(source, !this.#addresses(request.name).some(({ key }) => key === source.address.key));
  }

  async #admitPublisher(
    rawName: string,
    mode: PublishMode,
  ): Promise<{ readonly address: StreamAddress; readonly admission: PublishAdmission | undefined }> {
    const { script, application } = this.instance;
    const { guard } = application.host.services;
    if (!application.settings.allowPublish) throw new Refusal("denied", "This application does not accept publishing.");
    const [asked] = this.#addresses(rawName);
    const checkKey = (isGated: boolean) =>
      guard.checkPublisher(application, this.info, this.pass, this.#queryOf(asked), isGated);
    await guard.checkAddress(application.settings.security.publish, this.info.ip, "publish");
    if (script === undefined) await checkKey(false);
    const authorized = await application.plugins.authorize("publish", asked, this);
    const admission = await script?.publish(this, authorized, mode);
    const address = { ...admission?.address ?? authorized, virtualKey: this.virtualKey };
    try {
      // Only the script knows whether it has a gate.
      if (admission !== undefined) await checkKey(admission.isGated);
      if (this.#covers(this.writeAccess, address.key)) return { address, admission };
      throw new Refusal("denied", "This client may not publish that stream.");
    } catch (error) {
      admission?.ended();
      throw error;
    }
  }

  async #resolve(request: PlayRequest): Promise<Located> {
    const { log, streams } = this.instance;
    const source = await this.locate(request);
    const { feed, name: edge } = this.info.hop ?? {};
    if (
      feed !== undefined && feed.key === undefined &&
      (source.kind !== "live" || (await this.labelForEdge(source)).id !== feed.id)
    ) {
      throw new Refusal("denied", "That name now leads to another stream.");
    }
    const key = quote(source.address.key);
    log.info(feed === undefined ? `Client ${this.id} plays ${key}` : `The server ${quote(edge!)} pulls ${key}`);
    let startedAt = new Date();
    let endUse: (() => void) | undefined;
    return {
      ...source,
      report: (event, positionMs) => {
        source.report?.(event, positionMs);
        if (event === "play" || event === "stop") endUse?.();
        if (event === "play" && !this.#hasLeft && !this.isOwnFeed) {
          startedAt = new Date();
          endUse = streams.uses.begin(this, "play", source.address, source.kind === "file" ? source : undefined);
        }
        const progress = { "x-spos": positionMs && Math.round(positionMs), "x-duration": secondsSince(startedAt) };
        this.logAccess(event, { ...streamFields(source.address), ...progress });
      },
    };
  }

  /** The server's own checks of a play. Resolves to the readings of the name that have passed them. */
  async #admitViewer(rawName: string): Promise<StreamAddress[]> {
    const { application, folders } = this.instance;
    const { host, settings: { security }, plugins } = application;
    let addresses = this.#addresses(rawName);
    await host.services.guard.checkAddress(security.play, this.info.ip, "play");
    if (security.needsSignedPlay) {
      const readings = addresses.map((address) => ({
        address,
        virtualHost: host.settings.name,
        path: [application.name, ...application.hasScript ? folders : [], address.key].join("/").normalize(),
        query: this.#queryOf(address),
      }));
      addresses = (await host.services.guard.checkSigned(this.info.ip, readings)).map(({ address }) => address);
    }
    // The plug-in sees one name, so only that one may be played.
    return plugins.authorizes ? [await plugins.authorize("play", addresses[0], this)] : addresses;
  }

  /** The name is left out, because where a script or a plug-in has a say it may be a secret. */
  #logRefusal<T>(event: "publish" | "play", attempt: Promise<T>): Promise<T> {
    return attempt.catch((error) => {
      if (error instanceof Refusal) this.logAccess(event, refusalFields(error));
      throw error;
    });
  }

  #addresses(rawName: string): StreamAddress[] {
    const addresses = this.instance.script === undefined
      ? addressesInApplication(this.address, rawName)
      : [addressInInstance(this.address.instance, rawName)];
    return addresses.map((address) => ({ ...address, virtualKey: this.virtualKey }));
  }

  /** A script may have changed the virtual key while it decided. */
  #readable(addresses: readonly StreamAddress[]): StreamAddress[] {
    return addresses.filter(({ key }) => this.#covers(this.readAccess, key))
      .map((address) => ({ ...address, virtualKey: this.virtualKey }));
  }

  /** The stream's query with the connection's. With no script, an address has both already. */
  #queryOf({ query }: StreamAddress): string {
    return this.instance.script === undefined ? query : `${query}&${this.address.query}`;
  }

  #covers(entries: readonly string[], path: string): boolean {
    return covers(entries, path, this.instance.application.settings.isFolderAccess);
  }
}
