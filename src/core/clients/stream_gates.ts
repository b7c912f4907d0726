import { Refusal } from "../../base/refusal.ts";
import { addressesInApplication, addressInInstance, type StreamAddress } from "../access/address.ts";
import type { Pass } from "../access/guard.ts";
import { renditionIn } from "../playback/pick_rendition.ts";
import type { Client } from "./client.ts";
import type { PublishMode } from "./session.ts";

/** The gates of an instance's script. Each rejects with a `Refusal`. */
export interface ScriptGates {
  publish(client: Client, address: StreamAddress, mode: PublishMode): Promise<PublishAdmission>;
  /** Resolves to the stream to play, which the script may have renamed. */
  play(client: Client, address: StreamAddress): Promise<StreamAddress>;
}

/** A script's consent to a publisher, who may still be refused for another reason. */
export interface PublishAdmission {
  /** The script may have renamed the stream. */
  readonly address: StreamAddress;
  /** The script has a publish gate of its own, which takes the place of the publish key. */
  readonly isGated: boolean;
  /** The client has got the name. Resolves when the script has started its jobs, so that they miss no media. */
  started(): Promise<void>;
  /** The client has stopped publishing, or never got to start. */
  ended(): void;
}

/**
 * Every check of a request to publish or to play, in order: the settings, the address lists, keys and signatures, the
 * plug-in, the script, and the client's access lists. Each method rejects with a `Refusal`.
 */
export class StreamGates {
  readonly #client: Client;
  readonly #pass: Pass;
  readonly #script: ScriptGates | undefined;

  constructor(client: Client, pass: Pass, script: ScriptGates | undefined) {
    this.#client = client;
    this.#pass = pass;
    this.#script = script;
  }

  async admitPublisher(
    name: string,
    mode: PublishMode,
  ): Promise<{ readonly address: StreamAddress; readonly admission: PublishAdmission | undefined }> {
    const client = this.#client;
    const { application } = client.instance;
    const { guard } = application.host.services;
    if (!application.settings.allowPublish) throw new Refusal("denied", "This application does not accept publishing.");
    const [asked] = this.readingsOf(name);
    const checkKey = (isGated: boolean) =>
      guard.checkPublisher(application, client.info, this.#pass, this.#queryOf(asked), isGated);
    await guard.checkAddress(application.settings.security.publish, client.info.ip, "publish");
    if (this.#script === undefined) await checkKey(false);
    const authorized = await application.plugins.authorize("publish", asked, client);
    const admission = await this.#script?.publish(client, authorized, mode);
    const address = { ...admission?.address ?? authorized, virtualKey: client.virtualKey };
    try {
      // With a script the key is checked late, because only the script knows whether it has a gate.
      if (admission !== undefined) await checkKey(admission.isGated);
      if (client.has("writeAccess", address.key)) return { address, admission };
      throw new Refusal("denied", "This client may not publish that stream.");
    } catch (error) {
      admission?.ended();
      throw error;
    }
  }

  /** Resolves to the readings of the name that the client may play, of which there is at least one. */
  async admitViewer(name: string): Promise<StreamAddress[]> {
    const asked = await this.#checkViewer(name);
    const addresses = this.#readable(this.#script ? [await this.#script.play(this.#client, asked[0])] : asked);
    if (addresses.length === 0) throw new Refusal("denied", "This client may not play that stream.");
    return addresses;
  }

  /** As `admitViewer`, but the script is not asked, and the list may be empty. */
  async admitReader(name: string): Promise<StreamAddress[]> {
    return this.#readable(await this.#checkViewer(name));
  }

  /** The streams that a name may mean, the likeliest first. See `addressesInApplication`. */
  readingsOf(name: string): StreamAddress[] {
    const { address, virtualKey } = this.#client;
    const addresses = this.#script
      ? [addressInInstance(address.instance, name)]
      : addressesInApplication(address, name);
    return addresses.map((reading) => ({ ...reading, virtualKey }));
  }

  /** The rendition that a request names, in its own query or in that of its connection. */
  renditionOf(name: string): string | undefined {
    return renditionIn(`${this.#client.address.query}&${this.readingsOf(name)[0].query}`);
  }

  async #checkViewer(name: string): Promise<StreamAddress[]> {
    const client = this.#client;
    const { application, folders } = client.instance;
    const { host, settings: { security }, plugins } = application;
    let addresses = this.readingsOf(name);
    await host.services.guard.checkAddress(security.play, client.info.ip, "play");
    if (security.needsSignedPlay) {
      const readings = addresses.map((address) => ({
        address,
        virtualHost: host.settings.name,
        path: [application.name, ...application.hasScript ? folders : [], address.key].join("/").normalize(),
        query: this.#queryOf(address),
      }));
      addresses = (await host.services.guard.checkSigned(client.info, readings)).map(({ address }) => address);
    }
    // The plug-in is shown one reading, so only that one may be played.
    return plugins.authorizes ? [await plugins.authorize("play", addresses[0], client)] : addresses;
  }

  /** The virtual key is read again, because a script may have changed it in its gate. */
  #readable(addresses: readonly StreamAddress[]): StreamAddress[] {
    const client = this.#client;
    return addresses.filter(({ key }) => client.has("readAccess", key))
      .map((address) => ({ ...address, virtualKey: client.virtualKey }));
  }

  /** The stream's query joined with the connection's. Without a script, an address holds both already. */
  #queryOf({ query }: StreamAddress): string {
    return this.#script === undefined ? query : `${query}&${this.#client.address.query}`;
  }
}
