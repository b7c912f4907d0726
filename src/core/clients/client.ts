import type { Bandwidth } from "../../config/settings/application_settings.ts";
import { virtualKeyOf } from "../../config/virtual_directories.ts";
import { type ConnectAddress, covers, type StreamAddress } from "../access/address.ts";
import type { ClientInfo } from "../access/client_info.ts";
import { isGateless } from "../access/hop.ts";
import { addTraffic, noTraffic, type Traffic, type TrafficTotals } from "../events/counts.ts";
import type { ClientFacts } from "../events/events.ts";
import type { FileSource } from "../playback/playlist.ts";
import type { InstanceContext } from "./context.ts";
import type { Peer } from "./peer.ts";
import type { StreamUse } from "./stream_uses.ts";

/** A connection that has not been admitted yet. */
export interface Connecting {
  /** `application[/instance][?query]`, as it was sent. */
  readonly app: string;
  readonly address: ConnectAddress;
  readonly info: ClientInfo;
  /** The parameters of the encoder login, or empty. */
  readonly login: string;
  readonly args: readonly unknown[];
  readonly peer: Peer;
  /** Frees the place that it takes under the limits on connections. */
  release(): void;
}

const EVERYTHING: readonly string[] = ["/"];

let nextId = 1;

/** One connection to an instance: who it is, what it is allowed, and what it is using. It acts through a `ClientSession`. */
export class Client implements ClientFacts {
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
  /** Chooses among virtual directories that have the same prefix. */
  virtualKey: string;
  /** What it publishes and plays, each with the function that takes it off the instance's list. */
  readonly uses: Map<StreamUse, () => void> = new Map();
  /** What to do when it leaves, in reverse order. `undefined` once it has left. */
  #cleanUps: (() => void)[] | undefined;
  #attached: { readonly open: Set<{ readonly traffic: Traffic }>; readonly closed: TrafficTotals } | undefined;

  constructor(readonly instance: InstanceContext, { address, info, peer, release }: Connecting) {
    const { settings, host } = instance.application;
    this.address = address;
    this.info = info;
    this.peer = peer;
    this.#cleanUps = [release];
    this.virtualKey = virtualKeyOf(info.agent, host.settings.virtualKeys);
    this.audioSampleAccess = settings.audioSampleAccess;
    this.videoSampleAccess = settings.videoSampleAccess;
    if (!isGateless(info)) this.resetBandwidth();
  }

  get traffic(): Traffic {
    if (this.#attached === undefined) return this.peer.traffic;
    const { traffic } = this.peer;
    const totals = addTraffic({ ...this.#attached.closed }, traffic);
    for (const { traffic } of this.#attached.open) addTraffic(totals, traffic);
    return {
      ...totals,
      droppedMedia: traffic.droppedMedia,
      backlogBytes: traffic.backlogBytes,
      pingMs: traffic.pingMs,
      link: traffic.link,
    };
  }

  /** Counts a further connection of this client's, such as its WebRTC media. Call the returned function when it closes. */
  attach(connection: { readonly traffic: Traffic }): () => void {
    const { open, closed } = this.#attached ??= { open: new Set(), closed: noTraffic() };
    open.add(connection);
    return () => void (open.delete(connection) && addTraffic(closed, connection.traffic));
  }

  /** The connection only carries a stream to one of this server's own workers, so it is not counted as a client. */
  get isWorkerFeed(): boolean {
    return this.info.hop?.role === "worker" && this.info.hop.feed !== undefined;
  }

  /** Whether one of its access lists covers a stream or a shared object. */
  has(access: `${"read" | "write" | "audioSample" | "videoSample"}Access`, path: string): boolean {
    return covers(this[access], path, this.instance.application.settings.isFolderAccess);
  }

  /** `Infinity` raises a limit to the application's cap; `undefined` keeps the current limit. */
  limitBandwidth(inBytesPerSecond: number | undefined, outBytesPerSecond: number | undefined): void {
    const cap = this.instance.application.settings.bandwidthCap;
    const inLimit = inBytesPerSecond && Math.min(inBytesPerSecond, cap.inBytesPerSecond);
    const outLimit = outBytesPerSecond && Math.min(outBytesPerSecond, cap.outBytesPerSecond);
    this.bandwidth = {
      inBytesPerSecond: inLimit ?? this.bandwidth.inBytesPerSecond,
      outBytesPerSecond: outLimit ?? this.bandwidth.outBytesPerSecond,
    };
    this.peer.limitBandwidth?.(inLimit, outLimit);
  }

  resetBandwidth(): void {
    const { inBytesPerSecond, outBytesPerSecond } = this.instance.application.settings.bandwidth;
    this.limitBandwidth(inBytesPerSecond, outBytesPerSecond);
  }

  /** Lists the client as a publisher or a viewer, until it leaves or the returned function is called. */
  beginUse(role: StreamUse["role"], address: StreamAddress, file?: FileSource): () => void {
    const use = { client: this, folders: this.instance.folders, role, address, file, since: new Date() };
    if (this.#cleanUps !== undefined && !this.isWorkerFeed) this.uses.set(use, this.instance.uses.add(use));
    return () => {
      this.uses.get(use)?.();
      this.uses.delete(use);
    };
  }

  /** Runs `cleanUp` when the client leaves, or at once if it has left. */
  onLeave(cleanUp: () => void): void {
    if (this.#cleanUps === undefined) cleanUp();
    else this.#cleanUps.push(cleanUp);
  }

  /** The protocol calls this when the connection is over, after it has ended the client's publications and players. */
  leave(): void {
    const cleanUps = this.#cleanUps ?? [];
    this.#cleanUps = undefined;
    for (const remove of this.uses.values()) remove();
    this.uses.clear();
    for (const cleanUp of cleanUps.reverse()) cleanUp();
  }
}
