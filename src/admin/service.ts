import { HttpConnection } from "../net/http/connection.ts";
import type { Socket } from "../net/link.ts";
import type { SocketInfo, SocketSession } from "../net/socket_session.ts";
import type { AdminParts, Site } from "./site.ts";

const MAX_BODY_BYTES = 16 * 1024;

/** Serves the admin port. */
export class AdminService {
  readonly #parts: AdminParts;
  readonly #problem: () => string | undefined;
  /** Loaded by the first request that needs it, so that the server starts sooner and uses less memory when idle. */
  #site: Promise<Site> | undefined;
  #isClosed = false;

  /** `problem` says why the server cannot take clients just now, and gives `undefined` while it can. */
  constructor(parts: AdminParts, problem: () => string | undefined) {
    this.#problem = problem;
    this.#parts = parts;
  }

  openSession(socket: Socket, socketInfo: SocketInfo): SocketSession {
    return new HttpConnection(socket, socketInfo, async (exchange) => {
      if (this.#isClosed) return exchange.refuse(503, "The server is stopping.");
      if (exchange.path === "/healthz") {
        const problem = this.#problem();
        if (problem !== undefined) return exchange.refuse(503, problem);
        return exchange.reply(200, { "Content-Type": "text/plain", "Cache-Control": "no-store" }, "ok\n");
      }
      this.#site ??= import("./site.ts").then(({ Site }) => new Site(this.#parts));
      await (await this.#site).serve(exchange);
    }, MAX_BODY_BYTES);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    (await this.#site)?.close();
  }
}
