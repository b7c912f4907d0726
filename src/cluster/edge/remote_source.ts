import { Refusal } from "../../base/refusal.ts";
import type { PlayRequest, PlayStep } from "../../core/playback/playlist.ts";
import type { RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import { EdgeMethod, type Resolved } from "../../protocols/rtmp/wire/edge_protocol.ts";
import { ask, type Uplink } from "./uplink.ts";

/** A play that the origin's gates have admitted. Each new connection has to pass them again. */
export class RemoteSource {
  readonly #onRefused: () => void;
  readonly #name: string;
  #known: { readonly connection: RtmpClient; readonly handle: number | Promise<number> };

  private constructor(
    readonly uplink: Uplink,
    readonly resolved: Resolved,
    connection: RtmpClient,
    name: string,
    onRefused: () => void,
  ) {
    this.#known = { connection, handle: resolved.source };
    this.#name = name;
    this.#onRefused = onRefused;
  }

  /**
   * `onRefused` is called if the gates refuse it after a reconnect, while it is being played. Rejects with a `Refusal`.
   */
  static resolve(uplink: Uplink, { name, from }: PlayRequest, onRefused: () => void): Promise<RemoteSource> {
    return uplink.retrying(async (connection) => {
      const resolved = await ask<Resolved>(connection, EdgeMethod.resolve, name, from);
      return new RemoteSource(uplink, resolved, connection, name, onRefused);
    });
  }

  /** The origin's handle for it on this connection. On a new connection it passes the gates again. */
  handleOn(connection: RtmpClient): number | Promise<number> {
    if (this.#known.connection !== connection) this.#known = { connection, handle: this.#resolveAgain(connection) };
    return this.#known.handle;
  }

  readonly report = (step: PlayStep, positionMs?: number): void => {
    const { restorers, current } = this.uplink;
    if (step === "play") restorers.add(this.#restore);
    if (step === "stop") restorers.delete(this.#restore);
    if (current !== undefined) this.#tell(current, step, positionMs);
  };

  readonly #restore = (connection: RtmpClient): void => this.#tell(connection, "play", undefined);

  #tell(connection: RtmpClient, step: PlayStep, positionMs: number | undefined): void {
    const tell = (handle: number) => connection.notify(EdgeMethod.report, handle, step, positionMs);
    const handle = this.handleOn(connection);
    // Sent synchronously if possible, because a client that stops may close its connection next.
    if (typeof handle === "number") tell(handle);
    else handle.then(tell, () => connection.isOpen && step === "play" && this.#onRefused());
  }

  async #resolveAgain(connection: RtmpClient): Promise<number> {
    const { kind, id } = this.resolved;
    const again = await ask<Resolved>(connection, EdgeMethod.resolve, this.#name, kind === "live" ? "live" : 0);
    if (again.kind === kind && again.id === id) return again.source;
    throw new Refusal("not-found", "The origin now has another stream under that name.");
  }
}
