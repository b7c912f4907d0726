/** The signalling of the browser module. It goes by calls, so that the media belongs to the client that is connected. */

import { Refusal } from "../../base/refusal.ts";
import type { Client } from "../../core/clients/client.ts";
import type { ClientSession, PublishMode } from "../../core/clients/session.ts";
import type { MediaReply } from "./calls.ts";
import type { WebRtcServer } from "./server.ts";
import type { Access, WebRtcSession } from "./session.ts";
import type { Action } from "./signalling/offer.ts";

const MAX_SESSIONS_PER_CLIENT = 32;
const MODES: readonly unknown[] = ["live", "record", "append"] satisfies PublishMode[];

const sessionsOf = new WeakMap<Client, Set<WebRtcSession>>();

export async function answerOffer(
  server: WebRtcServer,
  caller: ClientSession,
  action: Action,
  [name, offer, mode = "live"]: readonly unknown[],
): Promise<MediaReply> {
  try {
    if (typeof name !== "string" || typeof offer !== "string" || !MODES.includes(mode)) {
      throw new Refusal("bad-name", "The call needs a stream's name and an SDP offer.");
    }
    const admit = (session: WebRtcSession) => Promise.resolve(accessOf(caller, session, name, mode as PublishMode));
    const { session, answer } = await server.open({ action, offer, from: caller.client.info, admit });
    return { id: session.id, answer, iceServers: server.turn ? [server.turn] : [] };
  } catch (error) {
    if (error instanceof Refusal) return { refusal: error.reason, description: error.message };
    throw error;
  }
}

export function stopSession({ client }: ClientSession, id: unknown): void {
  sessionsOf.get(client)?.values().find((session) => session.id === id)?.stop();
}

function accessOf(caller: ClientSession, session: WebRtcSession, name: string, mode: PublishMode): Access {
  const { client } = caller;
  if (client.instance.application.settings.disallowedProtocols.includes("webrtc")) {
    throw new Refusal("denied", "This application does not accept webrtc.");
  }
  const sessions = sessionsOf.get(client) ?? new Set();
  if (sessions.size >= MAX_SESSIONS_PER_CLIENT) {
    throw new Refusal("limit", `A connection may have at most ${MAX_SESSIONS_PER_CLIENT} streams over WebRTC.`);
  }
  sessions.add(session);
  if (!sessionsOf.has(client)) {
    sessionsOf.set(client, sessions);
    client.onLeave(() => {
      sessionsOf.delete(client);
      for (const session of sessions) session.close();
    });
  }
  const detach = client.attach(session);
  return {
    client,
    isPatient: true,
    async publish() {
      const publication = await caller.publish(name, mode, () => session.close());
      if (!(publication.recording instanceof Refusal)) return publication;
      // The page asked for a recording, and would not find out otherwise that there is none.
      publication.end("stopped");
      throw publication.recording;
    },
    play: () => caller.play({ name, from: "any", lengthMs: Infinity }),
    close() {
      sessions.delete(session);
      detach();
    },
  };
}
