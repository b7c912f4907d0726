/// <reference lib="dom" />
import type { Ending } from "./player.ts";
import { negotiate, OfferRefused } from "./signalling.ts";

const UNREACHED = "The server's WebRTC port cannot be reached. Its log says what to check.";

/** Gives the function that undoes it. */
export function attachWebRtc(
  video: HTMLVideoElement,
  url: URL,
  _isLive: boolean,
  end: (how: Ending) => void,
): () => void {
  if (!("RTCPeerConnection" in globalThis)) return end({ kind: "unsupported" }), () => {};
  const peer = new RTCPeerConnection({ bundlePolicy: "max-bundle" });
  const media = video.srcObject = new MediaStream();
  for (const kind of ["video", "audio"]) {
    const { track } = peer.addTransceiver(kind, { direction: "recvonly" }).receiver;
    // An element waits for a first picture from each of its video tracks, so a track joins only once it has media.
    track.addEventListener("unmute", () => media.addTrack(track), { once: true });
  }
  peer.addEventListener("connectionstatechange", () => {
    if (peer.connectionState === "failed") end({ kind: "refused", message: UNREACHED });
  });
  const negotiating = negotiate(peer, url).then((endSession) => {
    const transport = peer.getReceivers().find(({ transport }) => transport)?.transport;
    transport?.addEventListener("statechange", () => transport.state === "closed" && end({ kind: "over" }));
    return endSession;
  }, (error) => {
    const status = error instanceof OfferRefused ? error.status : 0;
    end(status === 0 || status === 404 ? { kind: "network", status } : { kind: "refused", message: error.message });
  });
  return () => {
    negotiating.then((endSession) => endSession?.());
    peer.close();
    video.srcObject = null;
  };
}
