import type { Protocol } from "../common/protocol.ts";
import { rtmpRemote } from "./client/relay.ts";
import { RtmpService } from "./server/service.ts";

/** RTMP, with its encrypted, tunnelled and WebSocket forms. */
export const RTMP: Protocol = {
  name: "rtmp",
  connectors: { rtmp: rtmpRemote, rtmps: rtmpRemote },
  serve: (adaptor) => new RtmpService(adaptor, adaptor.settings),
};
