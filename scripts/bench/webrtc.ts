/** The cost of WHEP viewers, and the delay to Chromium. The viewers run in this process, and do not decrypt. */

import { join } from "node:path";
import { uint16At } from "../../src/media/rtp/rtp_packet.ts";
import { PAYLOAD_TYPES, WebRtcPeer } from "../webrtc_peer.ts";
import { measureDelay, onBothCores } from "./browser.ts";
import { prepareLoad } from "./load.ts";
import { compare, type Figures, printTable, sleep, usageOf } from "./measure.ts";
import { afterglow, MEDIAMTX, mediaMtx, type Running } from "./servers.ts";

const [VIEWERS, MANY_VIEWERS, JOINING_AT_ONCE] = [200, 800, 20];
const [LEAD_MS, SETTLE_MS, MEASURE_MS] = [500, 2000, 3000];

type Server = Running & { readonly httpPort: number };

export async function benchWebRtc(scratch: string): Promise<void> {
  const [publisher, clip] = await prepareLoad(scratch);
  const measure = async (started: Server, viewerCount: number): Promise<Figures> => {
    await using server = started;
    const args = ["-f", clip, ...`-p ${server.port} -n rtc -v 0 -t 600`.split(" ")];
    await using _publishing = new Deno.Command(publisher, { args }).spawn();
    await sleep(LEAD_MS + 1000 * (server.leadSeconds ?? 0));
    return await measureViewers(server, viewerCount);
  };
  const ours = (...flags: string[]) => afterglow(join(scratch, "live-root"), "0", ["--webrtc-port=0", ...flags]);
  await compare(`${VIEWERS} WebRTC viewers of the picture of a 2.2 Mb/s stream`, {
    "Afterglow": async () => measure(await ours(), VIEWERS),
    ...MEDIAMTX ? { "MediaMTX": async () => measure(await mediaMtx(scratch, "webrtc"), VIEWERS) } : {},
  });
  printTable(
    "One round each",
    new Map([
      [`${MANY_VIEWERS} viewers`, await measure(await ours(), MANY_VIEWERS)],
      ["25 viewers on the portable path", await measure(await ours("--socket-io=portable"), 25)],
    ]),
  );
  const delay = await onBothCores(() => measureDelay(join(scratch, "browser-root"), "webrtc", 4000, 8000));
  printTable(
    "From the encoder's input to the picture in Chromium, with its AAC converted",
    new Map([["WebRTC", delay]]),
  );
}

/** The viewers ask for no sound, because MediaMTX would not convert the clip's AAC. */
async function measureViewers({ httpPort, pid }: Server, viewerCount: number): Promise<Figures> {
  using peers = new DisposableStack();
  let counts = { bytes: 0, pictures: 0, lost: 0 };
  const join = async () => {
    let expected: number | undefined;
    const onPacket = (bytes: Uint8Array) => {
      if ((bytes[1] & 0x7f) !== PAYLOAD_TYPES.video) return;
      const sequence = uint16At(bytes, 2);
      counts.lost += Math.max(0, (sequence - (expected ?? sequence)) << 16 >> 16);
      counts.bytes += bytes.length;
      counts.pictures += bytes[1] >> 7;
      expected = sequence + 1;
    };
    const editOffer = (offer: string) => offer.replace(/m=audio.*/s, "").replace("BUNDLE 0 1", "BUNDLE 0");
    peers.use(await WebRtcPeer.open(`http://127.0.0.1:${httpPort}/live/rtc_0/whep`, { onPacket, editOffer }));
  };
  for (let joined = 0; joined < viewerCount; joined += JOINING_AT_ONCE) {
    await Promise.all(Array.from({ length: Math.min(JOINING_AT_ONCE, viewerCount - joined) }, join));
  }
  await sleep(SETTLE_MS);
  const [before, startMs] = [await usageOf(pid), performance.now()];
  counts = { bytes: 0, pictures: 0, lost: 0 };
  await sleep(MEASURE_MS);
  const [after, seconds] = [await usageOf(pid), (performance.now() - startMs) / 1000];
  return {
    "CPU %": 100 * (after.cpuSeconds - before.cpuSeconds) / seconds,
    "RSS MB": after.megabytes,
    "frames/s": counts.pictures / viewerCount / seconds,
    "Mb/s delivered": 8 * counts.bytes / seconds / 1e6,
    "lost": counts.lost,
  };
}
