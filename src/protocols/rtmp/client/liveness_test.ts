import assert from "node:assert/strict";
import { Liveness, SMALL_WINDOW_BYTES } from "./liveness.ts";

const FROZEN_AT_S = 120;

/** Pushes for 10 minutes to a server that may freeze. Returns how many seconds after that it was given up, if it was. */
function push({ answersPings = false, acknowledges = false, freezes = true, bytesPerSecond = 8000, backlogBytes = 0 }) {
  const liveness = Object.assign(new Liveness(undefined), { expectsReplies: false, answersPings });
  let [receivedAtMs, acknowledgedBytes, windowBytes] = [0, 0, 2_500_000];
  for (let second = 1; second < 600; second++) {
    const [nowMs, sentBytes] = [1000 * second, bytesPerSecond * second];
    const verdict = liveness.check(nowMs, { receivedAtMs, sentBytes, backlogBytes, hasStreams: true });
    if (verdict?.kind === "silent") return second - FROZEN_AT_S;
    if ((freezes && second >= FROZEN_AT_S) || backlogBytes > 0) continue;
    if (verdict?.wantsAcknowledgements) windowBytes = SMALL_WINDOW_BYTES;
    if (verdict && answersPings) receivedAtMs = nowMs + 1;
    if (acknowledges && sentBytes - acknowledgedBytes >= windowBytes) {
      liveness.acknowledged(acknowledgedBytes = sentBytes);
      receivedAtMs = nowMs + 1;
    }
  }
}

Deno.test("a frozen server is given up within 16 s at a low bit rate, if it answered pings or acknowledged", () => {
  for (const server of [{ answersPings: true }, { acknowledges: true }]) {
    const seconds = push(server)!;
    assert.ok(seconds > 0 && seconds <= 16, `${seconds}`);
    assert.equal(push({ ...server, freezes: false }), undefined);
  }
});

Deno.test("a server is not given up for never replying, for having little to acknowledge, or for reading slowly", () => {
  assert.equal(push({ freezes: false }), undefined);
  assert.equal(push({ acknowledges: true, freezes: false, bytesPerSecond: 500 }), undefined);
  assert.equal(push({ answersPings: true, freezes: false, backlogBytes: 1e6 }), undefined);
});
