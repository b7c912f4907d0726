import { Refusal } from "../../base/refusal.ts";
import { getLog, messageOf } from "../../log/log.ts";
import type { Destination, LinkOptions, ProxyRequest, Reached, Route } from "./destination.ts";

const log = getLog("server");

/**
 * Origins that stand in for each other. All clients go to one of them until it fails, even after an earlier one has
 * returned, because a publisher and its viewers must meet at the same one.
 */
export class Origins implements Route {
  /** Those that could not be reached when they were last tried. */
  readonly unreachable: Set<Destination> = new Set();
  current: Destination;

  constructor(readonly all: readonly Destination[]) {
    this.current = all[0];
  }

  async reach(proxied: ProxyRequest, options: LinkOptions): Promise<Reached> {
    for (const origin of new Set([this.current, ...this.all])) {
      try {
        const reached = await origin.connect(proxied, options);
        this.#answered(origin);
        return reached;
      } catch (error) {
        if (error instanceof Refusal) throw error;
        if (options.signal?.aborted) break;
        if (!this.unreachable.has(origin)) log.warning(`The origin ${origin.url} is down: ${messageOf(error)}`);
        this.unreachable.add(origin);
      }
    }
    throw new Refusal("failed", "The origin cannot be reached.");
  }

  #answered(origin: Destination): void {
    if (this.unreachable.delete(origin) || origin !== this.current) log.info(`Using the origin ${origin.url}`);
    if (origin === this.current) return;
    this.current.abandon();
    this.current = origin;
  }
}
