import type { VNode } from "preact";
import type { Application, Instance } from "../../model.ts";
import { plural } from "../format.ts";
import { type ApplicationPlace, type InstancePlace, urlIn } from "../place.ts";
import { request } from "../requests.ts";
import { Action } from "./action.tsx";
import { Notice } from "./basics.tsx";

interface LifecycleProps {
  readonly place: ApplicationPlace | InstancePlace;
  readonly subject: Application | Instance;
  readonly look?: "small";
}

/** Reload and Stop, which disconnect the clients, and so ask first if there are any. Without a script there is nothing to reload. */
export function Lifecycle({ place, subject, look }: LifecycleProps): VNode {
  const { connections } = subject.counters;
  const warning = connections > 0 && `This disconnects ${plural(connections, "client")} of ${subject.name}.`;
  const post = (verb: string) => () => request("POST", urlIn(place, [verb]));
  const isStopped = "instances" in subject && subject.instances === 0;
  return (
    <>
      {subject.hasScript && <Action label="Reload" look={look} warning={warning} run={post("reload")} />}
      {!isStopped && <Action label="Stop" look={look} warning={warning} run={post("stop")} />}
    </>
  );
}

export function ReloadFailure({ application }: { application: Application | undefined }): VNode | null {
  if (!application?.reloadFailure) return null;
  return (
    <Notice tone="warning" title="The last reload failed, so the old script runs on">
      {application.reloadFailure.message}
    </Notice>
  );
}

export function ReloadKeepingClients({ place: { virtualHost, application } }: { place: ApplicationPlace }): VNode {
  return (
    <Action
      label="Reload, keep clients"
      title="Starts the script again in every instance. Clients stay connected, and streams go on."
      run={() => request("POST", urlIn({ virtualHost, application }, ["reload"]), { keepClients: true })}
    />
  );
}
