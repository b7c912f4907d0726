import { setImmediate } from "node:timers/promises";
import { Epoll, type Libc, MAX_EVENTS } from "./libc.ts";

/** How often the sockets of each lane are looked at. Those of the first are served as soon as they are ready. */
const LANE_PERIODS_MS = [0, 4, 12, 24, 48, 70];

/** A wait on the other thread that ends sooner than this may not have let the runtime look at its own sockets. */
const MIN_REST_MS = 0.3;
const MAX_BUSY_MS = 2;

/** An epoll instance, and how many descriptors it has. */
interface Lane {
  readonly epollFd: number;
  readonly periodMs: number;
  size: number;
  /** A wait or a timer is under way that will look at this lane. */
  isAttended: boolean;
}

/** One descriptor's place in the poller. */
export interface Watch {
  readonly fd: number;
  /** It is only a hint: the call that it leads to may still find nothing to do. It must not throw. */
  onReady(): void;
  lane?: Lane;
  interest?: number;
}

/**
 * Tells the owners of descriptors when they can read or write. The runtime's own loop costs a promise for each read and
 * wakes the process for each arrival. This one serves all that is ready in one turn, and a socket that can wait is put
 * in a lane that is looked at by the clock, so that its arrivals wake nobody.
 */
export class Poller {
  readonly #lanes: readonly Lane[];
  readonly #watches = new Map<number, Watch>();
  /** A byte written to the second makes the first readable, which ends a wait that has nothing left to wait for. */
  readonly #alarm: readonly [number, number];
  #isAlarmRung = false;
  /** Since when the runtime may have had no chance to look at its own sockets. */
  #busySinceMs = 0;
  #dueTimer: Promise<void> | undefined;
  #holderCount = 0;
  #closing: PromiseWithResolvers<void> | undefined;

  /** It takes all of its descriptors now, since there may be none to spare later. */
  constructor(readonly libc: Libc) {
    this.#lanes = LANE_PERIODS_MS.map((periodMs) => ({
      epollFd: libc.epollCreate(),
      periodMs,
      size: 0,
      isAttended: false,
    }));
    this.#alarm = libc.socketPair();
    libc.epollControl(this.#lanes[0].epollFd, Epoll.add, this.#alarm[0], Epoll.readable);
  }

  /** Set once its last holder has gone. It resolves when the poller has let go of all that it had. */
  get closing(): Promise<void> | undefined {
    return this.#closing?.promise;
  }

  /** Each open port and socket holds the poller, and releases it when it closes. */
  hold(): void {
    this.#holderCount++;
  }

  release(): void {
    if (--this.#holderCount > 0) return;
    this.#closing = Promise.withResolvers();
    this.#closeIfQuiet();
  }

  /**
   * Sets what a descriptor waits for, as `Epoll` flags, and how late it may be told. An interest of 0 forgets it, which
   * must be done before it is closed. Gives false if the kernel refuses to watch more descriptors.
   */
  watch(watch: Watch, interest: number, withinMs = 0): boolean {
    const lane = interest === 0 ? undefined : this.#laneFor(withinMs);
    if (lane === watch.lane && interest === watch.interest) return true;
    if (lane !== watch.lane) this.#forget(watch);
    if (lane === undefined) return true;
    const isNew = watch.lane === undefined;
    if (this.libc.epollControl(lane.epollFd, isNew ? Epoll.add : Epoll.change, watch.fd, interest) < 0) return false;
    watch.lane = lane;
    watch.interest = interest;
    if (isNew) lane.size++;
    this.#watches.set(watch.fd, watch);
    if (!lane.isAttended) this.#attend(lane, 0);
    return true;
  }

  /** Another thread may be waiting on a lane, and its descriptor must stay open until that wait is over. */
  #closeIfQuiet(): void {
    if (this.#closing === undefined || this.#lanes.some(({ isAttended }) => isAttended)) return;
    for (const fd of [...this.#lanes.map(({ epollFd }) => epollFd), ...this.#alarm]) this.libc.close(fd);
    this.libc.unload();
    this.#closing.resolve();
  }

  #laneFor(withinMs: number): Lane {
    let at = this.#lanes.length - 1;
    while (this.#lanes[at].periodMs > withinMs) at--;
    return this.#lanes[at];
  }

  #forget(watch: Watch): void {
    const { lane, fd } = watch;
    if (lane === undefined) return;
    this.libc.epollControl(lane.epollFd, Epoll.remove, fd, 0);
    this.#watches.delete(fd);
    watch.lane = undefined;
    // A wait that never ended would keep the process from exiting.
    if (--lane.size > 0 || lane.periodMs > 0 || this.#isAlarmRung) return;
    this.#isAlarmRung = true;
    this.libc.send(this.#alarm[1], new Uint8Array(1));
  }

  /** Arranges a lane's next turn. `lastCount` is how many descriptors its last turn served. */
  #attend(lane: Lane, lastCount: number, spentMs = 0): void {
    lane.isAttended = lane.size > 0;
    if (!lane.isAttended) return this.#closeIfQuiet();
    const turn = () => this.#turn(lane);
    if (lane.periodMs === 0) this.#untilPromptTurn(lane, lastCount).then(turn);
    else setTimeout(turn, lastCount === MAX_EVENTS ? 1 : Math.max(1, lane.periodMs - spentMs));
  }

  /**
   * The runtime polls its own sockets and pipes only when it has nothing else to do, or to fire a timer. Turns in a row
   * would starve TLS clients, origins and handlers, so every few milliseconds one waits for a timer. That timer was set
   * earlier and is due by then, so it adds no idle time.
   */
  async #untilPromptTurn(lane: Lane, lastCount: number): Promise<void> {
    if (performance.now() - this.#busySinceMs > MAX_BUSY_MS && lastCount > 0) {
      await this.#dueTimer;
      this.#dueTimer = new Promise((resolve) => setTimeout(resolve, 1));
      this.#busySinceMs = performance.now();
    }
    // After a busy turn more is likely to be ready, and looking is cheaper than waiting on another thread.
    if (lastCount > 1) return await setImmediate();
    if (lane.size === 0) return;
    const startMs = performance.now();
    await this.libc.untilReadable(lane.epollFd);
    if (performance.now() - startMs > MIN_REST_MS) this.#busySinceMs = performance.now();
  }

  /** Each descriptor is served once, so timers and other work run between two reads of the same socket. */
  async #turn(lane: Lane): Promise<void> {
    const { libc } = this;
    if (this.#isAlarmRung && lane.periodMs === 0) {
      this.#isAlarmRung = false;
      libc.receive(this.#alarm[0], new Uint8Array(1));
    }
    const startMs = performance.now();
    const fds = libc.epollReady(lane.epollFd);
    try {
      for (const fd of fds) {
        // An earlier owner may have closed this one, and its number may even be in use again. Hence a hint only.
        this.#watches.get(fd)?.onReady();
        // What the owner has queued, such as sending a frame on, runs now, while the frame is in the processor's cache.
        await undefined;
      }
    } finally {
      this.#attend(lane, fds.length, performance.now() - startMs);
    }
  }
}
