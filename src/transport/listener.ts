import { ConfigError, systemReason } from "../config/text_file.ts";
import type { VirtualHost } from "../core/virtual_host.ts";
import { getLog } from "../log/log.ts";
import { Session } from "./session.ts";

const CHECK_EVERY_MS = 500;
/** Running out of descriptors fails every accept at once; without a pause that would spin. */
const ACCEPT_RETRY_MS = 250;
/** A whole audience reconnects at once after an outage. */
const ACCEPT_BACKLOG = 4096;

const log = getLog("server");

/** Accepts RTMP over TCP. */
export class RtmpListener {
  readonly #listeners: Deno.TcpListener[];
  readonly #sessions = new Map<Session, Promise<void>>();
  #checkTimer: ReturnType<typeof setInterval> | undefined;
  #isAccepting = true;

  /** With no `host` it binds every interface, IPv4 and IPv6. */
  constructor(host: string | undefined, port: number) {
    try {
      this.#listeners = host === undefined ? listenEverywhere(port) : [listen(host.replace(/^\[(.*)\]$/, "$1"), port)];
    } catch (error) {
      if (error instanceof Deno.errors.AddrInUse) {
        throw new ConfigError(`Port ${port} is in use: stop the program that has it, or choose another with --port.`);
      }
      if (error instanceof Deno.errors.PermissionDenied) {
        throw new ConfigError(`This user may not open port ${port}: choose one above 1023 with --port.`);
      }
      throw new ConfigError(
        `Cannot listen on ${host ?? "any address"} (${systemReason(error)}): give --host an address of this machine.`,
      );
    }
  }

  get port(): number {
    return this.#listeners[0].addr.port;
  }

  serve(host: VirtualHost): void {
    this.#checkTimer = setInterval(() => {
      const nowMs = performance.now();
      for (const session of this.#sessions.keys()) session.check(nowMs);
    }, CHECK_EVERY_MS);
    for (const listener of this.#listeners) this.#accept(listener, host);
  }

  stopAccepting(): void {
    if (this.#isAccepting) { for (const listener of this.#listeners) listener.close(); }
    this.#isAccepting = false;
  }

  /** Tells the clients that are left, and waits until they have gone. */
  async close(): Promise<void> {
    this.stopAccepting();
    clearInterval(this.#checkTimer);
    for (const session of this.#sessions.keys()) session.close("shutdown");
    await Promise.all(this.#sessions.values());
  }

  async #accept(listener: Deno.TcpListener, host: VirtualHost): Promise<void> {
    for (let isFailing = false; this.#isAccepting;) {
      try {
        this.#adopt(await listener.accept(), host);
        isFailing = false;
      } catch (error) {
        if (!this.#isAccepting) return;
        // A peer that has already reset its connection is nobody's problem.
        if (error instanceof Deno.errors.NotConnected || error instanceof Deno.errors.ConnectionAborted) continue;
        if (!isFailing) log.error(`Cannot accept connections for now: ${systemReason(error)}`);
        isFailing = true;
        await new Promise((resolve) => setTimeout(resolve, ACCEPT_RETRY_MS));
      }
    }
  }

  #adopt(socket: Deno.TcpConn, host: VirtualHost): void {
    try {
      socket.setNoDelay(true);
      socket.setKeepAlive(true);
    } catch {
      // Only a socket that is already dead refuses these, and its first read will say so.
    }
    // Handlers compare addresses with `127.0.0.1`, so IPv4 peers must not appear in their IPv6 form.
    const session = new Session(socket, socket.remoteAddr.hostname.replace(/^::ffff:(?=.*\.)/, ""), host);
    this.#sessions.set(session, session.run().then(() => void this.#sessions.delete(session)));
  }
}

function listen(hostname: string, port: number): Deno.TcpListener {
  return Deno.listen({ hostname, port, tcpBacklog: ACCEPT_BACKLOG });
}

function listenEverywhere(port: number): Deno.TcpListener[] {
  let ipv6: Deno.TcpListener;
  try {
    ipv6 = listen("::", port);
  } catch (error) {
    if (error instanceof Deno.errors.AddrInUse) throw error;
    // Containers often have no IPv6 at all.
    return [listen("0.0.0.0", port)];
  }
  try {
    return [ipv6, listen("0.0.0.0", ipv6.addr.port)];
  } catch {
    // On Linux the first socket usually has both families already. On Windows it never does.
    return [ipv6];
  }
}
