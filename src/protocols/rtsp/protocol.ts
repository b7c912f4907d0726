import { planOwnPort } from "../../config/port_plan.ts";
import type { Protocol } from "../common/protocol.ts";
import { rtspRemote } from "./pull.ts";
import { RtspSession } from "./session.ts";

/** RTSP 1.0: a server to publish to and to play from, and a client for cameras. */
export const RTSP: Protocol = {
  name: "rtsp",
  ports: ({ adaptors }, flags) =>
    adaptors.flatMap((adaptor, at) =>
      planOwnPort({ protocol: "rtsp", adaptor }, adaptor.rtspEndpoint, [
        "--rtsp-port",
        at === 0 ? flags.rtspPort : undefined,
      ], flags)
    ),
  connectors: { rtsp: rtspRemote, rtsps: rtspRemote },
  serve: (adaptor) => ({ openSession: (socket, socketInfo) => new RtspSession(adaptor, socket, socketInfo) }),
};
