/// <reference lib="dom" />
/** The client's side of WHIP and WHEP. */

export class OfferRefused extends Error {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

/** Posts the peer's offer, and applies the answer. Resolves to the function that ends the session on the server. */
export async function negotiate(peer: RTCPeerConnection, url: URL, token = ""): Promise<() => void> {
  const offer = await peer.createOffer();
  const headers = { "Content-Type": "application/sdp", ...token && { Authorization: `Bearer ${token}` } };
  const response = await fetch(url, { method: "POST", headers, body: offer.sdp });
  const text = await response.text();
  if (!response.ok) throw new OfferRefused(response.status, text.trim());
  const session = new URL(response.headers.get("Location")!, url);
  const end = () => void fetch(session, { method: "DELETE", keepalive: true }).catch(() => {});
  try {
    // The offer is applied only now, because that starts the search for addresses, which needs the TURN server.
    const iceServers = iceServersIn(response.headers.get("Link") ?? "");
    if (iceServers.length > 0) peer.setConfiguration({ ...peer.getConfiguration(), iceServers });
    await peer.setLocalDescription(offer);
    await peer.setRemoteDescription({ type: "answer", sdp: text });
    return end;
  } catch (error) {
    end();
    throw error;
  }
}

function iceServersIn(link: string): RTCIceServer[] {
  const pattern = /<([^>]+)>; rel="ice-server"; username=("(?:[^"\\]|\\.)*"); credential=("(?:[^"\\]|\\.)*")/g;
  return [...link.matchAll(pattern)].map(([, urls, name, password]) => ({
    urls,
    username: JSON.parse(name),
    credential: JSON.parse(password),
  }));
}
