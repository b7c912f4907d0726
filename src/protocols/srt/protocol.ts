import { planOwnPort } from "../../config/port_plan.ts";
import type { Protocol } from "../common/protocol.ts";
import { srtRemote } from "./caller.ts";
import { SrtListener } from "./listener.ts";

/** SRT in live mode, carrying MPEG-TS. */
export const SRT: Protocol = {
  name: "srt",
  ports: ({ adaptors }, flags) =>
    adaptors.flatMap((adaptor, at) =>
      planOwnPort({ protocol: "srt", transports: ["udp"], adaptor }, adaptor.srt.endpoint, [
        "--srt-port",
        at === 0 ? flags.srtPort : undefined,
      ], flags)
    ),
  connectors: { srt: srtRemote },
  serve(adaptor) {
    let listener: SrtListener | undefined;
    return {
      serveUdp: (socket, admit) =>
        listener = new SrtListener({ router: adaptor, socket, settings: adaptor.settings.srt }, admit),
      close: () => listener?.close(),
    };
  },
};
