/** All of WebRTC that is loaded only when it is first used. */

export { answerOffer, stopSession } from "./call_signalling.ts";
export { serveOffer, serveSession } from "./http_signalling.ts";
export { WebRtcServer } from "./server.ts";
