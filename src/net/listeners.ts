import type { PlannedPort } from "../config/port_plan.ts";
import type { SocketIo } from "../config/settings/root_settings.ts";
import { ConfigError } from "../config/text_file.ts";
import { getLog } from "../log/log.ts";
import { Certificate } from "./certificate.ts";
import { Listener } from "./listener.ts";
import { tunedPathSettled } from "./tuned/tuned_port.ts";

const log = getLog("server");

/** All of a server's ports, and their certificates. */
export class Listeners {
  readonly open: { readonly planned: PlannedPort; readonly listener: Listener }[] = [];
  readonly #certificates = new Map<string, Certificate>();
  readonly #socketIo: SocketIo;

  constructor(socketIo: SocketIo) {
    this.#socketIo = socketIo;
  }

  /** Rejects with a `ConfigError`, unless the port is optional. */
  async add(planned: PlannedPort): Promise<void> {
    try {
      const files = planned.certificate;
      const key = JSON.stringify(files);
      if (files !== undefined && !this.#certificates.has(key)) {
        this.#certificates.set(key, await Certificate.load(files));
      }
      this.open.push({
        planned,
        listener: await Listener.open({
          ...planned,
          certificate: this.#certificates.get(key),
          isPortable: this.#socketIo === "portable",
        }),
      });
    } catch (error) {
      if (!planned.isOptional || !(error instanceof ConfigError)) throw error;
      log.warning(`The server goes on without port ${planned.port}. ${error.message}`);
    }
  }

  /** The first port that speaks a protocol, such as `rtmps`. */
  portOf(protocol: string): number | undefined {
    return this.open.find(({ planned, listener }) => !planned.isAdmin && listener.protocol === protocol)?.listener.port;
  }

  /**
   * Closes the ports that workers share, so that they can bind them, and resolves to those ports with their real numbers.
   * The admin port stays here. So does any with UDP, where the kernel could not keep a peer that moves with its worker.
   */
  async surrender(): Promise<PlannedPort[]> {
    const given = this.open.filter(({ planned, listener }) => !planned.isAdmin && listener.udp === undefined);
    const ports = given.map(({ planned, listener }) => ({ ...planned, port: listener.port, isOptional: false }));
    this.open.splice(0, Infinity, ...this.open.filter((port) => !given.includes(port)));
    await Promise.all(given.map(({ listener }) => listener.close()));
    return ports;
  }

  stopAccepting(): void {
    for (const { listener } of this.open) listener.stopAccepting();
  }

  async close(): Promise<void> {
    await Promise.all(this.open.map(({ listener }) => listener.close()));
    for (const certificate of this.#certificates.values()) certificate[Symbol.dispose]();
    await tunedPathSettled();
  }
}
