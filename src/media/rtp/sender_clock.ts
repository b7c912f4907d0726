import type { SenderReport } from "./rtcp.ts";
import { unwrapTimestamp } from "./rtp_packet.ts";

/** While a track is being brought into step, it runs faster or slower by at most this share. */
const MAX_SLEW = 0.25;
/** Reports are not exact, so a smaller error is left alone. */
const TOLERANCE_MS = 5;
/** Reports that put two tracks further apart than this are not believed. */
const MAX_CORRECTION_MS = 5000;

/** Turns one track's RTP timestamps into times on its sender's timeline. */
export interface TrackClock {
  /** `arrivalMs` is when the frame came, by any clock that all of the tracks share. */
  timeUs(timestamp: number, arrivalMs: number): number;
  report(report: SenderReport): void;
}

interface TrackState {
  readonly ticksPerMs: number;
  /** The latest frame: its unwrapped timestamp, and the time that it was given. */
  last?: { readonly ticks: number; readonly timeMs: number };
  report?: SenderReport;
}

/**
 * Puts the tracks of one sender on one timeline. Each starts at the time that its first frame arrives, so nothing waits for
 * a sender report. Once there are reports, the other tracks are eased into step with the leading one.
 */
export class SenderClock {
  #leader: TrackState | undefined;
  #startMs: number | undefined;

  /** Audio should lead, because a change in its pace can be heard. If no track does, the first one leads. */
  track(clockRateHz: number, leads: boolean): TrackClock {
    const track: TrackState = { ticksPerMs: clockRateHz / 1000 };
    if (leads || this.#leader === undefined) this.#leader = track;
    return {
      timeUs: (timestamp, arrivalMs) => Math.round(this.#place(track, timestamp, arrivalMs) * 1000),
      report: (report) => track.report = report,
    };
  }

  #place(track: TrackState, timestamp: number, arrivalMs: number): number {
    const { last } = track;
    if (last === undefined) {
      track.last = { ticks: timestamp, timeMs: arrivalMs - (this.#startMs ??= arrivalMs) };
      return track.last.timeMs;
    }
    const ticks = unwrapTimestamp(timestamp, last.ticks);
    const stepMs = (ticks - last.ticks) / track.ticksPerMs;
    const errorMs = leadMsOf(this.#leader!) - leadMsOf(track);
    const isOff = Math.abs(errorMs) > TOLERANCE_MS && Math.abs(errorMs) < MAX_CORRECTION_MS;
    const slewMs = isOff ? Math.sign(errorMs) * Math.min(Math.abs(errorMs), Math.abs(stepMs) * MAX_SLEW) : 0;
    track.last = { ticks, timeMs: last.timeMs + stepMs + slewMs };
    return track.last.timeMs;
  }
}

/** How far a track's times are ahead of the sender's wall clock, or `NaN` before its first report and frame. */
function leadMsOf({ last, report, ticksPerMs }: TrackState): number {
  if (last === undefined || report === undefined) return NaN;
  return last.timeMs - report.wallMs - ((last.ticks - report.timestamp) | 0) / ticksPerMs;
}
