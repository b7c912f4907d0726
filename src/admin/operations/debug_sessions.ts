import type { Instance } from "../../core/apps/instance.ts";
import type { Login } from "../access/logins.ts";
import { AdminError, missing } from "../problem.ts";
import type { Place } from "./place.ts";

export const DEBUG_IDLE_SECONDS = 60;
/** Whatever `MaxPendingDebugConnections` says. */
const MAX_SESSIONS = 1000;

/** Lets one administrator see what an instance's streams and shared objects hold. */
export class DebugSession {
  readonly id: string = crypto.randomUUID();
  readonly #ended = new AbortController();
  #usedAtMs = performance.now();

  constructor(readonly place: Place, readonly instance: Instance, readonly owner: string) {
    this.signal.addEventListener("abort", instance.hold(() => this.end()));
  }

  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  get isOver(): boolean {
    return this.signal.aborted || !this.place.allowsDebug ||
      performance.now() - this.#usedAtMs > 1000 * DEBUG_IDLE_SECONDS;
  }

  touch(): void {
    this.#usedAtMs = performance.now();
  }

  end(): void {
    this.#ended.abort();
  }
}

/** The administrator who asks. */
interface Actor {
  readonly login: Login;
  /** How the log names that administrator. */
  readonly actor: string;
}

export class DebugSessions {
  readonly #sessions = new Map<string, DebugSession>();

  open(scope: Actor, place: Place): Promise<DebugSession> {
    checkAllowed(place);
    const { application, folders } = place;
    return application.withInstance(folders, (instance) => {
      const open = [...this.#sessions.values()].filter((session) => session.place.application === application);
      const session = new DebugSession(place, instance, scope.login.account.name);
      if (open.length >= application.settings.debug.maxSessions || this.#sessions.size >= MAX_SESSIONS) {
        session.end();
        throw new AdminError(
          "limit",
          `${open.length} debug sessions are open; MaxPendingDebugConnections limits them.`,
        );
      }
      this.#sessions.set(session.id, session);
      instance.log.info(`${scope.actor} opens a debug session`);
      session.signal.addEventListener("abort", () => {
        this.#sessions.delete(session.id);
        instance.log.info("A debug session has ended");
      });
      return session;
    });
  }

  /** Finding it counts as a use. */
  find(scope: Actor, place: Place, id: string): DebugSession {
    checkAllowed(place);
    const session = this.#sessions.get(id);
    if (session === undefined || session.instance !== place.instance || session.owner !== scope.login.account.name) {
      missing("There is no such debug session: open one.");
    }
    session.touch();
    return session;
  }

  /** Ends those that are idle, or no longer allowed. */
  sweep(): void {
    for (const session of this.#sessions.values()) if (session.isOver) session.end();
  }

  close(): void {
    for (const session of this.#sessions.values()) session.end();
  }
}

export function checkAllowed({ allowsDebug }: Place): void {
  if (allowsDebug) return;
  throw new AdminError(
    "debug-not-allowed",
    "Debugging is off: set Debug/AllowDebugDefault in Application.xml, or allowDebug in the script, to true.",
  );
}
