import type { Traffic } from "./peer.ts";

export type TrafficTotals = Record<"bytesIn" | "bytesOut" | "droppedMessages" | "messagesIn" | "messagesOut", number>;

/** The clients of an instance, an application or a virtual host, counted since it started. */
export class ClientCounts {
  connections = 0;
  admitted = 0;
  refused = 0;
  /** Of those that have left. */
  readonly traffic: TrafficTotals = noTraffic();
}

export function noTraffic(): TrafficTotals {
  return { bytesIn: 0, bytesOut: 0, droppedMessages: 0, messagesIn: 0, messagesOut: 0 };
}

export function addTraffic(totals: TrafficTotals, traffic: Traffic): void {
  totals.bytesIn += traffic.bytesIn;
  totals.bytesOut += traffic.bytesOut;
  totals.droppedMessages += traffic.droppedMessages;
  totals.messagesIn += traffic.messagesIn ?? 0;
  totals.messagesOut += traffic.messagesOut ?? 0;
}
