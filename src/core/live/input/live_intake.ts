import { Intake } from "../../../media/intake.ts";
import type { Packet } from "../../../media/packet.ts";
import type { Notify } from "../../../media/repair/findings.ts";

/** How long a picture waits for more slices: a stream's first picture, and each one once pictures have come in parts. */
const FIRST_PICTURE_WAIT_MS = 100;
const SLICE_WAIT_MS = 500;

/** An `Intake` with a clock, so that a picture does not wait for ever when its publisher pauses. */
export class LiveIntake {
  readonly #intake: Intake;
  readonly #deliver: (packet: Packet) => void;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(deliver: (packet: Packet) => void, notify: Notify) {
    this.#intake = new Intake("live", notify);
    this.#deliver = deliver;
  }

  write(written: Packet): void {
    const intake = this.#intake;
    const packets = intake.accept(written);
    if (this.#timer !== undefined && (written.track.kind === "video" || !intake.isHolding)) this.#stopTimer();
    if (intake.isHolding) {
      this.#timer ??= setTimeout(() => this.flush(), intake.hasJoinedSlices ? SLICE_WAIT_MS : FIRST_PICTURE_WAIT_MS);
    }
    for (const packet of packets) this.#deliver(packet);
  }

  flush(): void {
    this.#stopTimer();
    for (const packet of this.#intake.flush()) this.#deliver(packet);
  }

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
