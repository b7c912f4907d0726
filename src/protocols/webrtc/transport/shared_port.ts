import type { AesGcm } from "../../../net/aes_gcm.ts";
import type { UdpAddress, UdpSocket } from "../../../net/udp/udp_socket.ts";
import { type IceCredentials, makeCredentials, type Route } from "./ice.ts";
import { type Identity, makeIdentity } from "./identity.ts";
import { parseBinding } from "./stun.ts";
import { Transport, type TransportHome, type TransportOptions } from "./transport.ts";

/** An address stays with a peer that was heard this recently, so that another cannot take it by forging a request. */
const KEEP_ROUTE_MS = 2000;

/** The one port of all peers. A signed ICE check ties a route to a peer, and nothing else is read until it has. */
export class SharedPort implements TransportHome {
  readonly identity: Identity = makeIdentity();
  readonly #byUfrag = new Map<string, Transport>();
  readonly #byRoute = new Map<string, { readonly transport: Transport; readonly route: Route }>();

  constructor(readonly makeGcm: (key: Uint8Array) => AesGcm) {}

  open(options: TransportOptions): Transport {
    const transport = new Transport(this, options, performance.now());
    this.#byUfrag.set(transport.ice.own.ufrag, transport);
    return transport;
  }

  /** An ICE restart. Media keeps its present route until the peer has chosen a new one. */
  restart(transport: Transport, peer: IceCredentials): void {
    this.#byUfrag.delete(transport.ice.own.ufrag);
    Object.assign(transport.ice, { own: makeCredentials(), peer });
    this.#byUfrag.set(transport.ice.own.ufrag, transport);
  }

  close(transport: Transport): void {
    this.#byUfrag.delete(transport.ice.own.ufrag);
    transport.close();
  }

  serveUdp(socket: UdpSocket): void {
    socket.receive((bytes, address) => {
      const key = `${address.ip} ${address.port}`;
      this.receive(bytes, this.#byRoute.get(key)?.route ?? new UdpRoute(key, address, socket));
    });
  }

  /** `bytes` is only lent. */
  receive(bytes: Uint8Array, route: Route): void {
    const nowMs = performance.now();
    const holder = this.#byRoute.get(route.key)?.transport;
    if (bytes[0] > 3) return holder?.receive(bytes, route.key, nowMs);
    const binding = parseBinding(bytes);
    if (binding === undefined) return;
    if (!binding.isRequest) return holder?.receiveBinding(binding, route, nowMs);
    const transport = this.#byUfrag.get(binding.username.split(":", 1)[0]);
    if (transport === undefined || !binding.isSignedWith(transport.ice.own.password)) return;
    if (holder !== undefined && holder !== transport) {
      if (nowMs - holder.heardAtMs < KEEP_ROUTE_MS) return;
      holder.ice.forget(route.key);
    }
    this.#byRoute.set(route.key, { transport, route });
    transport.receiveBinding(binding, route, nowMs);
  }

  isInUse({ key }: Route): boolean {
    return this.#byRoute.has(key);
  }

  /** A TCP connection has closed. */
  lose({ key }: Route): void {
    this.#byRoute.get(key)?.transport.ice.forget(key);
  }

  readonly routeForgotten = (route: Route): void => {
    this.#byRoute.delete(route.key);
    route.release();
  };
}

class UdpRoute implements Route {
  readonly backlogBytes = 0;
  readonly #socket: UdpSocket;

  constructor(readonly key: string, readonly address: UdpAddress, socket: UdpSocket) {
    this.#socket = socket;
  }

  send(bytes: Uint8Array): void {
    this.#socket.send(bytes, this.address);
  }

  release(): void {}
}
