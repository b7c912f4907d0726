/** The way into the tuned path: the runtime binds a port, and we accept its connections ourselves. */

import { getLog, messageOf } from "../../log/log.ts";
import { ACCEPT_RETRY_MS, type Port } from "../port.ts";
import { Epoll, Errno, Libc } from "./libc.ts";
import { Poller, type Watch } from "./poller.ts";
import { TunedSocket } from "./tuned_socket.ts";

/** So that a crowd that arrives at once does not hold up the media of those who are there. */
const ACCEPTS_PER_TURN = 64;

const log = getLog("server");
/** All the ports of a process share one poller. */
let current: Poller | undefined;
let hasWarned = false;

/** Gives `undefined` where the tuned path does not work. On Linux, where it should, the log says why. */
export function tunedPort(listener: Deno.TcpListener): Port | undefined {
  return onTunedPath((poller) => portOf(listener, descriptorOf(listener, poller.libc), poller));
}

/** Opens something with the process's poller, which it must hold for as long as it stays open. */
export function onTunedPath<Opened>(open: (poller: Poller) => Opened): Opened | undefined {
  if (Deno.build.os !== "linux") return undefined;
  try {
    const poller = current = current === undefined || current.closing ? new Poller(Libc.probe()) : current;
    using probing = new DisposableStack();
    poller.hold();
    probing.defer(() => poller.release());
    return open(poller);
  } catch (error) {
    if (!hasWarned) log.info(`Sockets take the portable path, which costs more CPU: ${messageOf(error)}`);
    hasWarned = true;
    return undefined;
  }
}

/** If the last tuned port and socket have closed, this waits until the tuned path has left nothing behind. */
export async function tunedPathSettled(): Promise<void> {
  await current?.closing;
}

/** The runtime does not tell it, so it is found among the process's descriptors by its address. */
function descriptorOf({ addr }: Deno.TcpListener, libc: Libc): number {
  const fds = [...Deno.readDirSync("/proc/self/fd")].map(({ name }) => Number(name)).filter((fd) => {
    const address = libc.localAddress(fd);
    return address?.port === addr.port && address.ip === addr.hostname && libc.isListening(fd);
  });
  if (fds.length !== 1) throw new Error(`${fds.length} descriptors listen on port ${addr.port}`);
  if (!libc.isNonBlocking(fds[0])) throw new Error("the runtime's listening socket blocks");
  return fds[0];
}

function portOf(listener: Deno.TcpListener, fd: number, poller: Poller): Port {
  const { libc } = poller;
  const watch: Watch = { fd, onReady() {} };
  let retryTimer: ReturnType<typeof setTimeout> | undefined;
  let isOpen = true;
  poller.hold();
  return {
    number: listener.addr.port,
    accept(adopt, onError) {
      const listen = () => {
        if (isOpen && !poller.watch(watch, Epoll.readable)) rest(new Error("The kernel will not watch another socket"));
      };
      const rest = (error: unknown) => {
        poller.watch(watch, 0);
        retryTimer = setTimeout(listen, ACCEPT_RETRY_MS);
        onError(error);
      };
      watch.onReady = () => {
        for (let count = 0; count < ACCEPTS_PER_TURN && isOpen; count++) {
          const accepted = libc.accept(fd);
          if (accepted === -Errno.wouldBlock) return;
          if (accepted === -Errno.connectionAborted || accepted === -Errno.interrupted) continue;
          if (typeof accepted === "number") return rest(libc.error(accepted));
          const socket = new TunedSocket(poller, accepted.fd);
          try {
            adopt(socket, accepted.remoteIp, libc.localAddress(accepted.fd)?.ip ?? listener.addr.hostname);
          } catch (error) {
            socket.close();
            return rest(error);
          }
        }
      };
      listen();
    },
    close() {
      if (!isOpen) return;
      isOpen = false;
      clearTimeout(retryTimer);
      poller.watch(watch, 0);
      poller.release();
      listener.close();
    },
  };
}
