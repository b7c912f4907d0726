import type { Drops } from "../playback/drops.ts";

/** What one connection has sent and received so far. */
export interface Traffic {
  readonly bytesIn: number;
  readonly bytesOut: number;
  /** Live messages that it has missed by being slow. */
  readonly droppedMessages?: number;
  readonly droppedMedia?: Drops["media"];
  /** Bytes that wait to be sent. */
  readonly backlogBytes?: number;
  readonly messagesIn?: number;
  readonly messagesOut?: number;
  /** The round trip of the last ping that was answered. */
  readonly pingMs?: number;
  /** Only a protocol that repairs loss itself, as SRT does, knows these. */
  readonly link?: LinkStats;
}

/** How the network treats a connection. The counts are for both directions. */
export interface LinkStats {
  readonly roundTripMs: number;
  /** Packets that did not arrive in their turn. */
  readonly lostPackets: number;
  readonly retransmittedPackets: number;
  /** Packets that were given up because they would have come too late. */
  readonly droppedPackets: number;
}

export type TrafficTotals = Record<"bytesIn" | "bytesOut" | "droppedMessages" | "messagesIn" | "messagesOut", number>;

/** The clients and the traffic of an instance, an application or a virtual host, since it started. */
export class Counts {
  connections = 0;
  admitted = 0;
  refused = 0;
  /** The traffic of connections that have closed, here and in the levels below. */
  readonly closedTraffic: TrafficTotals = noTraffic();
  /** This level and those above it. */
  readonly #levels: readonly Counts[];
  readonly #open = new Set<{ readonly traffic: Traffic }>();

  constructor(parent?: Counts) {
    this.#levels = parent === undefined ? [this] : [this, ...parent.#levels];
  }

  /** The traffic of the open connections that were given to this level's `meter`. */
  get openTraffic(): TrafficTotals {
    const totals = noTraffic();
    for (const { traffic } of this.#open) addTraffic(totals, traffic);
    return totals;
  }

  /** Counts the traffic of a client's or a relay's connection. Call the returned function when it closes. */
  meter(connection: { readonly traffic: Traffic }): () => void {
    this.#open.add(connection);
    return () => {
      if (!this.#open.delete(connection)) return;
      const { traffic } = connection;
      for (const level of this.#levels) addTraffic(level.closedTraffic, traffic);
    };
  }

  clientAdmitted(): void {
    for (const level of this.#levels) {
      level.admitted++;
      level.connections++;
    }
  }

  clientLeft(): void {
    for (const level of this.#levels) level.connections--;
  }
}

export function noTraffic(): TrafficTotals {
  return { bytesIn: 0, bytesOut: 0, droppedMessages: 0, messagesIn: 0, messagesOut: 0 };
}

/** Adds to `totals`, and returns it. */
export function addTraffic(totals: TrafficTotals, traffic: Traffic): TrafficTotals {
  totals.bytesIn += traffic.bytesIn;
  totals.bytesOut += traffic.bytesOut;
  totals.droppedMessages += traffic.droppedMessages ?? 0;
  totals.messagesIn += traffic.messagesIn ?? 0;
  totals.messagesOut += traffic.messagesOut ?? 0;
  return totals;
}
