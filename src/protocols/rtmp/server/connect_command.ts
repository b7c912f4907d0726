import type { ObjectEncoding } from "../../../base/amf/amf0_encoder.ts";
import { isAmfObject } from "../../../base/amf/values.ts";
import type { Refusal } from "../../../base/refusal.ts";
import type { ClientInfo } from "../../../core/access/client_info.ts";
import type { Introduction } from "../../../core/access/hop.ts";
import type { Capabilities } from "../../../media/flv/capabilities.ts";
import type { SocketInfo } from "../../../net/socket_session.ts";
import { type Command, commandMessage, notice, statusObject } from "../wire/command.ts";
import { HOP_FIELD, refusedOf, type Welcome } from "../wire/edge_protocol.ts";
import type { Message } from "../wire/message.ts";
import { OUR_CAPABILITIES, parseCapabilities, speaksEnhanced } from "../wire/negotiation.ts";
import { applicationInfo } from "./play_status.ts";

/** Clients turn features on by this version, so it is that of the FMS whose behaviour we have. */
const FMS_VERSION = "3,5,7,7009";
const CAPABILITIES = 31;

export interface ConnectCommand {
  readonly app: string;
  readonly info: ClientInfo;
  readonly encoding: ObjectEncoding;
  readonly capabilities: Capabilities;
  /** From a server that connects for a client of its own. */
  readonly introduction: Omit<Introduction, "challenge"> | undefined;
}

export function parseConnect(
  { object }: Command,
  { origin, serverUrl, ip, localIp, protocol, isForwarded }: SocketInfo,
): ConnectCommand {
  const fields = isAmfObject(object) ? object : {};
  const text = (key: string) => typeof fields[key] === "string" ? fields[key] : "";
  const tcUrl = text("tcUrl");
  const urlPath = /^[a-z]+:(?:\/\/[^/]*)?\/(.*)$/is.exec(tcUrl)?.[1] ?? "";
  const url = serverUrl === undefined ? tcUrl : `${serverUrl}/${urlPath}`;
  // Some clients leave `app` empty, and some put the query only in the URL.
  const app = text("app") || urlPath;
  const query = app.includes("?") ? "" : /\?.*/s.exec(urlPath)?.[0] ?? "";
  const agent = text("flashVer");
  // ffmpeg, OBS and GStreamer give this name when they publish. librtmp gives none, but has the type.
  const isEncoder = /\bFML?E\//.test(agent) || text("type") === "nonprivate";
  const hop = fields[HOP_FIELD];
  const hopText = (key: string) => isAmfObject(hop) && typeof hop[key] === "string" ? hop[key] : "";
  return {
    // An edge has done this for its client already, and its proof is for `app` as it is.
    app: hop === undefined ? app + query : app,
    introduction: hop === undefined ? undefined : { claim: hopText("claim"), proof: hopText("proof") },
    info: {
      ip,
      localIp,
      protocol,
      url,
      agent,
      isEncoder,
      isForwarded,
      pageUrl: origin ?? text("pageUrl"),
      swfUrl: text("swfUrl"),
    },
    encoding: fields.objectEncoding === 3 ? 3 : 0,
    capabilities: parseCapabilities(object),
  };
}

export function acceptance(
  { transactionId, object: asked }: Command,
  objectEncoding: ObjectEncoding,
  welcome?: Welcome,
): Message {
  const info = statusObject("status", "NetConnection.Connect.Success", "Connection succeeded.", {
    objectEncoding,
    data: { version: FMS_VERSION },
    ...welcome && { [HOP_FIELD]: welcome },
  });
  // Other clients get just what FMS sent, since some parse it by position.
  const enhanced = speaksEnhanced(asked) ? OUR_CAPABILITIES : {};
  const object = { fmsVer: `FMS/${FMS_VERSION}`, capabilities: CAPABILITIES, mode: 1, ...enhanced };
  return commandMessage(0, { name: "_result", transactionId, object, args: [info] });
}

export function rejection({ transactionId }: Command, refusal: Refusal, isForEdge: boolean): Message[] {
  const { message, details } = refusal;
  const redirect = details.redirectUrl === undefined ? {} : { ex: { code: 302, redirect: details.redirectUrl } };
  const info = statusObject("error", "NetConnection.Connect.Rejected", message, {
    ...applicationInfo(details.info),
    ...redirect,
    ...isForEdge && { [HOP_FIELD]: refusedOf(refusal) },
  });
  return [commandMessage(0, { ...notice("_error", info), transactionId }), commandMessage(0, notice("close"))];
}

export function farewell(why: "disconnect" | "shutdown" | "idle"): Message {
  if (why === "idle") {
    const info = statusObject(
      "status",
      "NetConnection.Connect.IdleTimeOut",
      "The connection has been idle for too long.",
    );
    return commandMessage(0, notice("onStatus", info));
  }
  if (why === "disconnect") return commandMessage(0, notice("close"));
  return commandMessage(
    0,
    notice("onStatus", statusObject("error", "NetConnection.Connect.AppShutdown", "The application has stopped.")),
  );
}
