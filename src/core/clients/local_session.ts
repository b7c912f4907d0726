import { Refusal } from "../../base/refusal.ts";
import { DEFAULT_VIRTUAL_HOST } from "../../config/settings/virtual_host_settings.ts";
import { quote } from "../../log/log.ts";
import { addressOfKey, instanceFolder } from "../access/address.ts";
import type { Pass } from "../access/guard.ts";
import { findSource, type Found } from "../playback/find_source.ts";
import { pickRendition } from "../playback/pick_rendition.ts";
import { nameOf, type PlayRequest } from "../playback/playlist.ts";
import { renditionKey, renditionsOf, SOURCE, splitRenditionKey } from "../renditions/renditions.ts";
import { ClientObjects, type ObjectChannel } from "../shared/client_objects.ts";
import { announcingPlay, announcingRefusal } from "./announce.ts";
import type { Client } from "./client.ts";
import { eraseRecording, recordForPublisher } from "./publisher_recording.ts";
import type { ClientPublication, ClientSession, Located, PublishMode } from "./session.ts";
import { type ScriptGates, StreamGates } from "./stream_gates.ts";

/** What a client can ask of an instance's script. */
export interface SessionScript extends ScriptGates {
  /** Resolves to `undefined` if the script has exposed no such method to the client. */
  call(client: Client, method: string, args: readonly unknown[]): Promise<{ readonly value: unknown } | undefined>;
}

/** Gives the way to a client's shared objects if they are on another node of the cluster. */
export type RemoteObjectsOf = (client: Client) => ObjectChannel | undefined;

/** The session of a client whose application runs on this server. */
export class LocalSession implements ClientSession {
  readonly isRemote = false;
  readonly #script: SessionScript | undefined;
  readonly #gates: StreamGates;
  readonly #remoteObjectsOf: RemoteObjectsOf | undefined;
  #objects: ObjectChannel | undefined;

  constructor(readonly client: Client, pass: Pass, script?: SessionScript, remoteObjectsOf?: RemoteObjectsOf) {
    this.#script = script;
    this.#gates = new StreamGates(client, pass, script);
    this.#remoteObjectsOf = remoteObjectsOf;
    if (pass.isPublishOnly) client.readAccess = [];
  }

  get isScripted(): boolean {
    return this.#script !== undefined;
  }

  get sharedObjects(): ObjectChannel {
    if (this.#objects !== undefined) return this.#objects;
    const { client } = this;
    const { application, name } = client.instance;
    const objects = this.#remoteObjectsOf?.(client) ?? new ClientObjects(application.objects, name, {
      mayRead: (path) => application.settings.allowSharedObjects && client.has("readAccess", path),
      mayWrite: (path) => client.has("writeAccess", path),
    }, client.peer.rpc!);
    client.onLeave(() => objects.close());
    return this.#objects = objects;
  }

  async publish(name: string, mode: PublishMode, onDisplaced: () => void): Promise<ClientPublication> {
    const { client } = this;
    const { streams, log, events, application } = client.instance;
    const { address, admission } = await announcingRefusal(client, "publish", this.#gates.admitPublisher(name, mode));
    const startedAt = new Date();
    let isOver = false;
    let endUse: (() => void) | undefined;
    const finish = (what: string) => {
      if (isOver) return;
      isOver = true;
      endUse?.();
      log.info(`Client ${client.id} ${what} ${quote(address.key)}`);
      events.emit({ type: "unpublish", client, address, startedAt });
      admission?.ended();
    };
    try {
      const displaced = () => {
        finish("was replaced as the publisher of");
        onDisplaced();
      };
      const claiming = streams.claim(address.key, { isServer: false, clientId: client.id, displaced });
      const { write, notice, end } = await announcingRefusal(client, "publish", claiming);
      log.info(`Client ${client.id} publishes ${quote(address.key)}`);
      if (!isOver) endUse = client.beginUse("publish", address);
      events.emit({ type: "publish", client, address });
      const recording = recordForPublisher(client, address, mode);
      await admission?.started();
      if (mode === "live" && application.settings.erasesOnPublish) await eraseRecording(client, address);
      return {
        write,
        notice,
        recording,
        end(how) {
          end(how);
          finish(how === "lost" ? "lost its connection while publishing" : "stopped publishing");
        },
      };
    } catch (error) {
      admission?.ended();
      throw error;
    }
  }

  play(request: PlayRequest): Promise<Located> {
    return announcingPlay(this.client, this.#locate(request));
  }

  call(method: string, args: readonly unknown[]): Promise<{ readonly value: unknown } | undefined> | undefined {
    return this.#script?.call(this.client, method, args);
  }

  async streamLength(name: string): Promise<number> {
    try {
      for (const address of await this.#gates.admitReader(name)) {
        const { application, streams } = this.client.instance;
        // ffmpeg asks this before it plays a live stream too, and should not wait for the other nodes' answers.
        const seconds = await application.library.lengthOf(address, this.client, !streams.isOnAir(address.key));
        if (seconds > 0) return seconds;
      }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
    return 0;
  }

  sampleAccess(name: string): [audio: boolean, video: boolean] {
    const allows = (access: "audioSampleAccess" | "videoSampleAccess") =>
      this.client[access].length > 0 && this.#gates.readingsOf(name).some(({ key }) => this.client.has(access, key));
    return [allows("audioSampleAccess"), allows("videoSampleAccess")];
  }

  async #locate(request: PlayRequest): Promise<Located> {
    const { client } = this;
    const { instance, info: { hop } } = client;
    if (hop?.feed?.key !== undefined) {
      const [key, rendition] = splitRenditionKey(hop.feed.key);
      // Another node gets only what is published here. Otherwise two nodes that were out of date could feed each other.
      const open = () => hop.isPlaced ? instance.streams.open(key) : instance.streams.openToPlay(key);
      const openRendition = () => renditionsOf(open()).open(rendition ?? SOURCE);
      return this.#labelled({ kind: "live", address: addressOfKey(key), open: openRendition }, false, rendition);
    }
    const source = await findSource(instance, await this.#gates.admitViewer(request.name), request.from, client);
    if (source === undefined) throw new Refusal("not-found", `Failed to play ${nameOf(request)}; stream not found.`);
    const isRenamed = !this.#gates.readingsOf(request.name).some(({ key }) => key === source.address.key);
    const rendition = this.#gates.renditionOf(request.name);
    if (rendition === undefined) return this.#labelled(source, isRenamed);
    const picked = pickRendition(instance, source, rendition);
    return this.#labelled(picked, isRenamed, rendition === SOURCE ? undefined : rendition);
  }

  #labelled(source: Found, isRenamed: boolean, rendition?: string): Located {
    const { application: { host }, name } = this.client.instance;
    const { key } = source.address;
    const inHost = this.isScripted ? `${instanceFolder(name)}/${key}` : key;
    const id = host.settings.name === DEFAULT_VIRTUAL_HOST ? inHost : `/${host.settings.name}/${inHost}`;
    return { ...source, label: { id: renditionKey(id, rendition), key: renditionKey(key, rendition), isRenamed } };
  }
}
