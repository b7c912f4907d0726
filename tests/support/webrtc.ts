import assert from "node:assert/strict";
import { bindUdp } from "../../src/net/udp/bind_udp.ts";
import { Random } from "../../scripts/fuzz/random.ts";
import type { TestServer } from "./server.ts";
import { until } from "./waiting.ts";

/** Defines `whip` and `whep` in a page. */
export const PAGE_SCRIPT = Deno.readTextFileSync(new URL("webrtc_page.js", import.meta.url));
/** What WebRTC carries as it is, but for the sound. */
export const BASELINE = "-c:v libx264 -preset ultrafast -profile:v baseline -g 25 -pix_fmt yuv420p -c:a aac";

export function webRtcPortOf(server: TestServer) {
  return Number(server.process.stdout.match(/WebRTC +port (\d+)/)![1]);
}

/** Waits until a viewer in the page has decoded this many more pictures, and has heard sound if it should. */
export async function assertDecodes(page, viewer: string, { pictures = 20, sound = true } = {}) {
  const stats = (kind: string) => page.evaluate(`${viewer}.stats("inbound-rtp", "${kind}")`);
  const before = (await stats("video")).framesDecoded ?? 0;
  await until(async () => (await stats("video")).framesDecoded >= before + pictures, `${viewer} decodes`, 100);
  if (sound) await until(async () => (await stats("audio")).totalAudioEnergy > 0, `${viewer} hears sound`, 100);
  else assert.ok(!(await stats("audio")).packetsReceived);
  return await stats("video");
}

/** A UDP proxy on loopback that delays every datagram and loses some, in both directions. */
export async function lossyProxy(port: number, { lossPercent = 5, delayMs = 50 } = {}) {
  const random = new Random(1, 0);
  const front = await bindUdp("127.0.0.1", 0);
  const backs = new Map();
  const timers = new Set();
  const pass = (socket, bytes, to) => {
    if (random.below(100) < lossPercent) return void proxy.lostCount++;
    const copy = bytes.slice();
    const timer = setTimeout(async () => (timers.delete(timer), (await socket).send(copy, to)), delayMs);
    timers.add(timer);
  };
  front.receive((bytes, from) => {
    const key = `${from.ip} ${from.port}`;
    if (!backs.has(key)) {
      backs.set(key, bindUdp("127.0.0.1", 0).then((back) => (back.receive((bytes) => pass(front, bytes, from)), back)));
    }
    pass(backs.get(key), bytes, { ip: "127.0.0.1", port });
  });
  const closeBacks = async () => {
    const old = [...backs.values()];
    backs.clear();
    for (const back of old) (await back).close();
  };
  const proxy = {
    port: front.address.port,
    lostCount: 0,
    /** Gives every client a new address, as a NAT may. */
    rebind: closeBacks,
    async [Symbol.asyncDispose]() {
      timers.forEach(clearTimeout);
      front.close();
      await closeBacks();
    },
  };
  return proxy;
}
