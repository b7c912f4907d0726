/** Runs in a browser: a plain WHIP and WHEP client, which notes the end of each encoded picture that passes it. */

async function open(url, { token, viaPort, tcpOnly }, addTracks) {
  const peer = new RTCPeerConnection({ iceServers: [], bundlePolicy: "max-bundle", encodedInsertableStreams: true });
  const session = { peer, pictures: [], stats: (type, kind) => statsOf(peer, type, kind) };
  for (const [kind, end] of addTracks(peer)) {
    if (!end.createEncodedStreams) continue;
    const { readable, writable } = end.createEncodedStreams();
    const transform = (frame, controller) => {
      if (kind === "video") session.pictures.push(new Uint8Array(frame.data).slice(-12).join());
      controller.enqueue(frame);
    };
    readable.pipeThrough(new TransformStream({ transform })).pipeTo(writable).catch(() => {});
  }
  await peer.setLocalDescription();
  const headers = { "Content-Type": "application/sdp", ...token && { Authorization: `Bearer ${token}` } };
  const response = await fetch(url, { method: "POST", headers, body: peer.localDescription.sdp });
  const text = await response.text();
  if (response.status !== 201) throw new Error(`${response.status} ${text}`);
  const routed = (sdp) => {
    if (tcpOnly) return sdp.replace(/a=candidate:.* udp .*\r\n/g, "");
    return viaPort
      ? sdp.replace(/a=candidate:.* tcp .*\r\n/g, "").replace(/\d+ typ host/g, `${viaPort} typ host`)
      : sdp;
  };
  await peer.setRemoteDescription({ type: "answer", sdp: routed(text) });
  const location = new URL(response.headers.get("Location"), url);
  session.stop = async () => (await fetch(location, { method: "DELETE" })).status;
  session.restart = async () => {
    await peer.setLocalDescription(await peer.createOffer({ iceRestart: true }));
    const credentials = /a=ice-ufrag:.*\r\na=ice-pwd:.*\r\n/g;
    const headers = { "Content-Type": "application/trickle-ice-sdpfrag", "If-Match": "*" };
    const body = peer.localDescription.sdp.match(credentials)[0];
    const [ours] = (await (await fetch(location, { method: "PATCH", headers, body })).text()).match(credentials);
    await peer.setRemoteDescription({ type: "answer", sdp: routed(text).replace(credentials, ours) });
  };
  return session;
}

async function statsOf(peer, type, kind) {
  return [...(await peer.getStats()).values()].find((stats) => stats.type === type && stats.kind === kind) ?? {};
}

let media;

globalThis.whip = async (url, options = {}) => {
  const video = options.simulcast ? { width: 640, height: 360 } : { width: 320, height: 180 };
  // The device keeps the size that it was opened with for as long as any track uses it.
  for (const track of media?.getTracks() ?? []) track.stop();
  media = await navigator.mediaDevices.getUserMedia({ video, audio: true });
  const layers = [{ rid: "low", scaleResolutionDownBy: 2, maxBitrate: 80_000 }, {
    rid: "high",
    scaleResolutionDownBy: 1,
    maxBitrate: 300_000,
  }];
  const session = await open(url, options, (peer) =>
    media.getTracks().map((track) => {
      const transceiver = peer.addTransceiver(track, {
        direction: "sendonly",
        streams: [media],
        ...options.simulcast && track.kind === "video" && { sendEncodings: layers },
      });
      if (track.kind === "video" && options.codec) {
        const { codecs } = RTCRtpSender.getCapabilities("video");
        transceiver.setCodecPreferences(codecs.filter(({ mimeType }) => mimeType === `video/${options.codec}`));
      }
      return [track.kind, transceiver.sender];
    }));
  const sender = session.peer.getSenders().find(({ track }) => track.kind === "video");
  // A busy machine must not change the picture's size.
  await sender.setParameters({ ...sender.getParameters(), degradationPreference: "maintain-resolution" });
  session.scale = (scaleResolutionDownBy) => {
    const parameters = sender.getParameters();
    Object.assign(parameters.encodings[0], { scaleResolutionDownBy });
    return sender.setParameters(parameters);
  };
  return session;
};

globalThis.whep = async (url, options = {}) => {
  const session = await open(
    url,
    options,
    (peer) => ["video", "audio"].map((kind) => [kind, peer.addTransceiver(kind, { direction: "recvonly" }).receiver]),
  );
  const srcObject = new MediaStream(session.peer.getReceivers().map(({ track }) => track));
  session.video = Object.assign(document.createElement("video"), { srcObject, autoplay: true });
  document.body.replaceChildren(session.video);
  return session;
};
