/** WHIP (RFC 9725) and WHEP, which differ only in the direction of the media. */

import { Refusal } from "../../base/refusal.ts";
import type { TurnServer } from "../../config/settings/webrtc_settings.ts";
import type { Router } from "../../core/clients/router.ts";
import { parseStreamPath, StreamSession } from "../../core/clients/stream_session.ts";
import type { Exchange, Headers } from "../../net/http/exchange.ts";
import { infoOf } from "../common/http_viewer.ts";
import type { WebRtcServer } from "./server.ts";
import type { WebRtcSession } from "./session.ts";
import { type Action, credentialsIn } from "./signalling/offer.ts";
import { parseSdp } from "./signalling/sdp.ts";

const [SDP, FRAGMENT] = ["application/sdp", "application/trickle-ice-sdpfrag"];

/** Answers a POST to `/PATH/whip` or `/PATH/whep`. Rejects with a `Refusal`. */
export async function serveOffer(
  server: WebRtcServer,
  router: Router,
  exchange: Exchange,
  streamPath: string,
  action: Action,
): Promise<void> {
  if (!hasType(exchange, SDP)) return exchange.refuse(415, `The body must be ${SDP}.`, { "Accept-Post": SDP });
  const path = parseStreamPath(streamPath, queryOf(exchange, action));
  const info = infoOf(exchange, path.query === "" ? path.app : `${path.app}?${path.query}`);
  const { session, answer } = await server.open({
    action,
    offer: textOf(exchange),
    from: info,
    admit: (peer) =>
      StreamSession.connect(router, path, { ...info, protocol: "webrtc", isEncoder: action === "publish" }, peer),
  });
  if (exchange.signal.aborted) return session.stop();
  exchange.reply(201, {
    ...headersOf(session, SDP),
    // With no host it stays right behind a proxy.
    Location: `${exchange.path.replace(/\/$/, "")}/${session.id}`,
    "Accept-Patch": FRAGMENT,
    ...server.turn && { Link: linkTo(server.turn) },
  }, answer);
}

/** Answers a PATCH or a DELETE of a session. Its address is its secret, so no token is asked for again. */
export function serveSession(server: WebRtcServer, exchange: Exchange, id: string): void {
  const session = server.find(id);
  if (session === undefined) throw new Refusal("not-found", "There is no such session.");
  if (exchange.request.method === "DELETE") {
    session.stop();
    return exchange.reply(200, {});
  }
  if (!hasType(exchange, FRAGMENT)) {
    return exchange.refuse(415, `The body must be ${FRAGMENT}.`, { "Accept-Patch": FRAGMENT });
  }
  const tag = exchange.header("if-match")?.replaceAll('"', "") ?? "*";
  if (tag !== "*" && tag !== session.iceTag) return exchange.refuse(412, "ICE has been restarted since.");
  // The peer's candidates are of no use to ICE-lite, which learns its address from its checks.
  const credentials = credentialsIn(parseSdp(textOf(exchange)));
  const restarted = credentials && session.restart(credentials);
  if (restarted === undefined) exchange.reply(204, {});
  else exchange.reply(200, headersOf(session, FRAGMENT), restarted);
}

/** A Bearer token becomes `token` in the query. A publisher's is tried as the publish key too. */
function queryOf(exchange: Exchange, action: Action): string {
  const token = /^Bearer\s+(.+)$/i.exec(exchange.header("authorization") ?? "")?.[1];
  if (token === undefined) return exchange.query;
  const given = new URLSearchParams(exchange.query);
  const names = (action === "publish" ? ["token", "key"] : ["token"]).filter((name) => !given.has(name));
  return [exchange.query, ...names.map((name) => `${name}=${encodeURIComponent(token)}`)].filter(Boolean).join("&");
}

function linkTo({ urls, username, credential }: TurnServer): string {
  const quoted = (text: string) => `"${text.replace(/["\\]/g, "\\$&")}"`;
  const login = `username=${quoted(username)}; credential=${quoted(credential)}; credential-type="password"`;
  return urls.map((url) => `<${url}>; rel="ice-server"; ${login}`).join(", ");
}

function headersOf({ iceTag }: WebRtcSession, type: string): Headers {
  return { "Content-Type": type, "Cache-Control": "no-store", ETag: `"${iceTag}"` };
}

function hasType(exchange: Exchange, type: string): boolean {
  return exchange.header("content-type")?.split(";")[0].trim().toLowerCase() === type;
}

function textOf({ request }: Exchange): string {
  return new TextDecoder().decode(request.body);
}
