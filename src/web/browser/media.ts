/// <reference lib="dom" />
/** The media half of a connection: a peer connection for each stream, set up by calls. */

import { StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";
import { MediaCall, type MediaReply } from "../../protocols/webrtc/calls.ts";
import type { Connection, MediaSession, PublishOptions } from "./afterglow.d.ts";

const FAILURE_CODES: Readonly<Record<string, string>> = {
  "publish bad-name": "NetStream.Publish.BadName",
  "publish denied": "NetStream.Publish.Denied",
  "play not-found": "NetStream.Play.StreamNotFound",
  "play no-supported-track": "NetStream.Play.NoSupportedTrackFound",
};
const UNREACHED = "The server's WebRTC port cannot be reached. Its log says what to check.";

type Caller = Pick<Connection, "call" | "send" | "closed">;

export function publish(
  caller: Caller,
  name: string,
  media: MediaStream,
  { record = false }: PublishOptions,
): Promise<MediaSession> {
  const mode = record === "append" ? "append" : record ? "record" : "live";
  return open(caller, "publish", [name, mode], (peer) => {
    for (const [track] of [media.getVideoTracks(), media.getAudioTracks()]) {
      if (track !== undefined) peer.addTransceiver(track, { direction: "sendonly", streams: [media] });
    }
  });
}

export async function play(caller: Caller, name: string, element: HTMLMediaElement): Promise<MediaSession> {
  const media = new MediaStream();
  const session = await open(caller, "play", [name], (peer) => {
    for (const kind of ["video", "audio"]) {
      const { track } = peer.addTransceiver(kind, { direction: "recvonly" }).receiver;
      // An element waits for a first picture from each of its video tracks, so a track joins only once it has media.
      track.addEventListener("unmute", () => media.addTrack(track), { once: true });
    }
  });
  element.srcObject = media;
  // A browser that allows no sound before a click leaves the element paused, for the page to start.
  element.play().catch(() => {});
  return session;
}

async function open(
  caller: Caller,
  action: "publish" | "play",
  [name, ...options]: readonly string[],
  addTracks: (peer: RTCPeerConnection) => void,
): Promise<MediaSession> {
  const peer = new RTCPeerConnection({ bundlePolicy: "max-bundle" });
  const [connected, closed] = [Promise.withResolvers<boolean>(), Promise.withResolvers<void>()];
  let id: string | undefined;
  const close = () => {
    if (id !== undefined) caller.send(MediaCall.stop, id);
    id = undefined;
    peer.close();
    connected.resolve(false);
    closed.resolve();
  };
  const failure = (reason: string, description: string) => {
    const code = FAILURE_CODES[`${action} ${reason}`] ??
      (action === "play" ? "NetStream.Play.Failed" : "NetStream.Failed");
    return new StatusError({ level: "error", code, description });
  };
  try {
    addTracks(peer);
    const offer = await peer.createOffer();
    const reply = await caller.call(MediaCall[action], name, offer.sdp, ...options).catch((error) => {
      const isOff = error instanceof StatusError && /Method not found/.test(String(error.info.description));
      throw isOff ? failure("failed", "This server has no WebRTC port.") : error;
    }) as MediaReply;
    if ("refusal" in reply) throw failure(reply.refusal, reply.description);
    id = reply.id;
    caller.closed.then(close);
    // The offer is applied only now, because that starts the search for addresses, which needs the TURN server.
    if (reply.iceServers.length > 0) {
      peer.setConfiguration({ ...peer.getConfiguration(), iceServers: reply.iceServers as RTCIceServer[] });
    }
    peer.addEventListener("connectionstatechange", () => {
      if (peer.connectionState === "connected") connected.resolve(true);
      else if (peer.connectionState === "failed") close();
    });
    await peer.setLocalDescription(offer);
    await peer.setRemoteDescription({ type: "answer", sdp: reply.answer });
    if (!await connected.promise) throw failure("failed", UNREACHED);
    // This is how the server's goodbye shows.
    const transport = peer.getSenders().find(({ transport }) => transport)?.transport;
    transport?.addEventListener("statechange", () => transport.state === "closed" && close());
    return { peer, close, closed: closed.promise };
  } catch (error) {
    close();
    throw error;
  }
}
