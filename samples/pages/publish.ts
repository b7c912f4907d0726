/** The page at `/PATH/publish`. It is a WHIP client. */

import { capture, hintAtKey, release } from "./camera.ts";
import { enableCopying, find, onSubmit, showFailure, showStatus } from "./page.ts";
import { negotiate } from "./signalling.ts";

const [NONE, SCREEN] = ["none", "screen"];
const STATS_EVERY_MS = 1000;

const path = location.pathname.replace(/\/publish$/, "");
const [picture, sound, rate] = ["#picture", "#sound", "#rate"].map(find<HTMLSelectElement>);
const [go, mute] = ["#go", "#mute"].map(find<HTMLButtonElement>);
const preview = find<HTMLVideoElement>("video");
const media: { video?: MediaStream; audio?: MediaStream } = {};
let isMuted = false;
let live: { peer: RTCPeerConnection; senders: Record<string, RTCRtpSender>; end?: () => void } | undefined;

find("#name").textContent = decodeURIComponent(path.slice(1));
find("#watch").textContent = `${location.origin}/samples/applications/live/livetest.html?stream=${
  path.slice(1)
}&format=webrtc`;
enableCopying();
hintAtKey();
listDevices([]);
picture.addEventListener("change", () => choose("video").then(() => showStatus(""), showFailure));
sound.addEventListener("change", () => choose("audio").then(() => showStatus(""), showFailure));
rate.addEventListener("change", limitRate);
mute.addEventListener("click", () => {
  isMuted = !isMuted;
  mute.textContent = isMuted ? "Unmute" : "Mute";
  for (const track of media.audio?.getTracks() ?? []) track.enabled = !isMuted;
});
onSubmit("form", () => live === undefined ? start() : stop());
addEventListener("pagehide", stop);

find("#curtain").textContent = "Waiting for the camera…";
// One that is missing or refused does not keep the other from being used.
await Promise.all([choose("video").catch(showFailure), choose("audio").catch(showFailure)]);
listDevices(await navigator.mediaDevices?.enumerateDevices() ?? []);

function listDevices(devices: readonly MediaDeviceInfo[]): void {
  const options = (kind: string, usual: string) => {
    const named = devices.filter((device) => device.kind === kind && device.label !== "");
    return named.length > 0 ? named.map(({ label, deviceId }) => new Option(label, deviceId)) : [new Option(usual, "")];
  };
  const screen = navigator.mediaDevices?.getDisplayMedia === undefined ? [] : [new Option("Screen or window", SCREEN)];
  picture.replaceChildren(...options("videoinput", "Camera"), ...screen, new Option("No picture", NONE));
  sound.replaceChildren(...options("audioinput", "Microphone"), new Option("No sound", NONE));
  for (const [select, stream] of [[picture, media.video], [sound, media.audio]] as const) {
    const inUse = stream?.getTracks()[0].getSettings().deviceId;
    select.selectedIndex = Math.max(0, [...select.options].findIndex(({ value }) => value === inUse));
  }
}

/** Opens the chosen device. While live, it takes the place of the one before. */
async function choose(kind: "video" | "audio"): Promise<void> {
  const { value } = kind === "video" ? picture : sound;
  const wishes = { ...value && { deviceId: { exact: value } }, ...kind === "video" && { width: 1280, height: 720 } };
  // A phone has only one camera open at a time.
  release(media[kind]);
  media[kind] = undefined;
  try {
    if (value === NONE) return;
    media[kind] = await capture((devices) =>
      value === SCREEN ? devices.getDisplayMedia() : devices.getUserMedia({ [kind]: wishes })
    );
  } finally {
    const track = media[kind]?.getTracks()[0] ?? null;
    if (track?.kind === "audio") track.enabled = !isMuted;
    if (kind === "video") {
      preview.srcObject = media.video ?? null;
      find(".curtain").hidden = track !== null;
      find("#curtain").textContent = "No picture";
    }
    await live?.senders[kind].replaceTrack(track);
  }
}

async function start(): Promise<void> {
  if (media.video === undefined && media.audio === undefined) await choose("video").then(() => choose("audio"));
  if (media.video === undefined && media.audio === undefined) throw new Error("Choose a picture or a sound.");
  const peer = new RTCPeerConnection({ bundlePolicy: "max-bundle" });
  const streams = [new MediaStream()];
  const senderOf = (kind: "video" | "audio") =>
    peer.addTransceiver(media[kind]?.getTracks()[0] ?? kind, { direction: "sendonly", streams }).sender;
  const attempt: typeof live = live = { peer, senders: { video: senderOf("video"), audio: senderOf("audio") } };
  go.disabled = true;
  showStatus("Connecting…");
  try {
    const url = new URL(`${path}/whip${location.search}`, location.href);
    attempt.end = await negotiate(peer, url, find<HTMLInputElement>("#key").value.trim());
    await limitRate();
    go.textContent = "Stop";
    watch(peer, attempt.senders.video);
  } catch (error) {
    stop();
    throw /needs the publish key/.test((error as Error).message) ? new Error("Enter the publish key.") : error;
  } finally {
    go.disabled = false;
  }
}

function stop(): void {
  live?.end?.();
  live?.peer.close();
  live = undefined;
  go.textContent = "Go live";
  showStatus("Not live");
}

async function limitRate(): Promise<void> {
  const parameters = live?.senders.video.getParameters();
  if (!parameters?.encodings.length) return;
  parameters.encodings[0].maxBitrate = Number(rate.value) * 1000;
  await live!.senders.video.setParameters(parameters);
}

/** Shows the bit rate, or that the connection is in trouble, for as long as this peer is the live one. */
async function watch(peer: RTCPeerConnection, sender: RTCRtpSender): Promise<void> {
  for (let sentBytes = 0, wasConnected = false; live?.peer === peer;) {
    const state = peer.connectionState;
    if (state === "failed" || sender.transport?.state === "closed") {
      stop();
      const unreached = "The server's WebRTC port cannot be reached. Its log says what to check.";
      return showStatus(wasConnected ? "The connection to the server has ended." : unreached, "bad");
    }
    const before = sentBytes;
    sentBytes = 0;
    (await peer.getStats()).forEach((stats) => sentBytes += stats.type === "outbound-rtp" ? stats.bytesSent : 0);
    if (live?.peer !== peer) return;
    wasConnected ||= state === "connected";
    if (state === "connected") {
      showStatus(`Live, at ${Math.round(8 * (sentBytes - before) / STATS_EVERY_MS)} kb/s`, "good");
    } else if (wasConnected) showStatus("The server does not answer. Trying again…", "bad");
    await new Promise((resolve) => setTimeout(resolve, STATS_EVERY_MS));
  }
}
