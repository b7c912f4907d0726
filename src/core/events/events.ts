/** What the core announces. The access log, the metrics, the console and handlers all learn of it by listening here. */

import { Emitter } from "../../base/emitter.ts";
import type { Refusal } from "../../base/refusal.ts";
import { getLog, stackOf } from "../../log/log.ts";
import type { StreamAddress } from "../access/address.ts";
import type { ClientInfo } from "../access/client_info.ts";
import type { Traffic } from "./counts.ts";

/** Where an event has happened. The members that do not apply are left out. */
export interface EventPlace {
  readonly adaptor?: string;
  readonly virtualHost?: string;
  readonly application?: string;
  readonly instance?: string;
}

/** A client, as events and listings show it. */
export interface ClientFacts {
  readonly id: string;
  readonly info: ClientInfo;
  readonly connectedAt: Date;
  readonly traffic: Traffic;
}

/** The events that the access log has a line for, under the same names. One that ends something says when that began. */
export type ActivityEvent =
  | { readonly type: "server-start" | "server-stop" | "vhost-start" | "vhost-stop" | "app-start" }
  | { readonly type: "app-stop"; readonly startedAt: Date }
  | { readonly type: "connect" | "disconnect"; readonly client: ClientFacts; readonly startedAt?: Date }
  | {
    readonly type: "publish" | "unpublish" | "play" | "pause" | "unpause" | "seek" | "stop" | "record" | "recordstop";
    /** Left out for a recording that no client asked for. */
    readonly client: ClientFacts | undefined;
    readonly address: StreamAddress;
    readonly startedAt?: Date;
    /** How far into a file the viewer is. */
    readonly positionMs?: number;
  }
  | {
    /** The stream's name is left out, because it may be a secret key. */
    readonly type: "refused";
    readonly action: "connect" | "publish" | "play";
    readonly info: ClientInfo;
    readonly client?: ClientFacts;
    readonly refusal: Refusal;
  };

/**
 * The events of a live stream. A broadcast lasts from `live` to `offline`, however often its encoder reconnects within
 * the grace period. `changed` says that the stream has gone on or off the air, or has other tracks, or that one of its
 * jobs has started or changed its state.
 */
export interface LiveStreamEvent {
  readonly type: "stream";
  readonly change: "live" | "offline" | "changed";
  readonly key: string;
}

export type ServerEvent = (ActivityEvent | LiveStreamEvent) & { readonly place: EventPlace };

/** The events of one part of the server. Each also goes to the listeners of the parts that contain it. */
export class Events {
  readonly place: EventPlace;
  readonly #parent: Events | undefined;
  readonly #emitter = new Emitter<ServerEvent>(reportListener);

  constructor(parent?: Events, place: EventPlace = {}) {
    this.#parent = parent;
    this.place = { ...parent?.place, ...place };
  }

  /** The returned function removes the listener. So does throwing. */
  listen(listener: (event: ServerEvent) => void): () => void {
    return this.#emitter.listen(listener);
  }

  emit(event: ActivityEvent | LiveStreamEvent, place: EventPlace = this.place): void {
    this.#pass({ ...event, place });
  }

  #pass(event: ServerEvent): void {
    this.#emitter.emit(event);
    if (this.#parent !== undefined) this.#parent.#pass(event);
  }
}

export function reportListener(error: unknown): void {
  getLog("server").error(`Internal error in a listener, which has been removed: ${stackOf(error)}`);
}

/** The name under which an event is logged and counted. A refusal goes under the name of what was refused. */
export function activityNameOf(event: ActivityEvent): Exclude<ActivityEvent["type"], "refused"> {
  return event.type === "refused" ? event.action : event.type;
}
