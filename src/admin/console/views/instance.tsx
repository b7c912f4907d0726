import type { VNode } from "preact";
import type { Application, Instance } from "../../model.ts";
import { type Debug, useDebug } from "../debug.ts";
import { formatBytes, formatCount } from "../format.ts";
import { useHistory, useLive } from "../live.ts";
import { Action } from "../parts/action.tsx";
import { Age, Badge, Card, Empty, Facts, Heading, Name, Notice } from "../parts/basics.tsx";
import { Charts } from "../parts/chart.tsx";
import { Lifecycle, ReloadFailure, ReloadKeepingClients } from "../parts/lifecycle.tsx";
import { type InstancePlace, linkTo, type Tab, TABS, urlIn } from "../place.ts";
import { request } from "../requests.ts";
import { Clients } from "./clients.tsx";
import { LiveLog } from "./log.tsx";
import { SharedObjects } from "./shared_objects.tsx";
import { Streams } from "./streams.tsx";

interface InstanceProps {
  readonly place: InstancePlace;
  readonly tab: Tab;
  readonly selected: string | undefined;
}

export function InstanceView({ place, tab, selected }: InstanceProps): VNode | null {
  const { data: instance, error } = useLive<Instance>(urlIn(place));
  const whole = useLive<Application>(urlIn({ ...place, instance: undefined })).data;
  const debug = useDebug(place);
  if (instance === undefined) return error ? <Empty title={error.message} /> : null;
  const { startedAt, hasScript, counters, recentErrors } = instance;
  const { virtualHost, application } = place;
  const marks: Partial<Record<Tab, VNode | false>> = {
    clients: counters.connections > 0 && <small>{formatCount(counters.connections)}</small>,
    log: recentErrors > 0 && <Badge tone="error">{formatCount(recentErrors)}</Badge>,
  };
  const title = (
    <>
      <a href={linkTo({ virtualHost, application })}>
        <Name>{application}</Name>
      </a>
      <span class="slash">/</span>
      <Name>{instance.name}</Name>
      {debug.id && <Badge tone="accent">Debugging</Badge>}
    </>
  );
  return (
    <>
      <Heading
        title={title}
        detail={startedAt === null ? "Not loaded" : (
          <span>
            Loaded for <Age since={startedAt} />
          </span>
        )}
      >
        {debug.id && <button type="button" class="primary" onClick={debug.close}>Close Debug</button>}
        {startedAt !== null && hasScript && <ReloadKeepingClients place={place} />}
        {startedAt === null
          ? !instance.isAtOrigin && (
            <Action
              label="Load"
              look="primary"
              run={() => request("POST", urlIn(place, ["load"]))}
            />
          )
          : <Lifecycle place={place} subject={instance} />}
      </Heading>
      {instance.failure && (
        <Notice tone="error" title="Its script does not start, so clients are refused">
          {instance.failure.message}
        </Notice>
      )}
      {hasScript && <ReloadFailure application={whole} />}
      <nav class="tabs" aria-label="Instance">
        {(Object.keys(TABS) as Tab[]).map((name) => (
          <a key={name} href={linkTo(place, name)} aria-current={name === tab ? "page" : undefined}>
            {TABS[name]}
            {marks[name]}
          </a>
        ))}
      </nav>
      {(tab === "streams" || tab === "shared-objects") && selected && <DebugAdvice instance={instance} debug={debug} />}
      {tab === "streams" && <Streams place={place} instance={instance} selected={selected} debug={debug} />}
      {tab === "clients" && <Clients place={place} />}
      {tab === "shared-objects" && <SharedObjects place={place} selected={selected} debug={debug} />}
      {tab === "log" && <LiveLog query={{ ...place }} />}
      {tab === "performance" && <Performance place={place} instance={instance} />}
    </>
  );
}

const SETTING = "<Debug><AllowDebugDefault>true</AllowDebugDefault></Debug>";

function DebugAdvice({ instance, debug: { refusal } }: { instance: Instance; debug: Debug }): VNode | null {
  if (!instance.allowsDebug) {
    return (
      <Notice tone="quiet" title="Debugging is off, so previews and the values of shared objects are hidden">
        To turn it on, put <code>{SETTING}</code> in this application's <code>Application.xml</code>, or set{" "}
        <code>allowDebug</code> to true in its script.
      </Notice>
    );
  }
  if (refusal === undefined || refusal.code === "debug-not-allowed") return null;
  return <Notice tone="warning" title="No debug session could be opened">{refusal.message}</Notice>;
}

function Performance({ place, instance: { counters } }: { place: InstancePlace; instance: Instance }): VNode {
  const samples = useHistory((query) => urlIn(place, ["history"], query));
  return (
    <>
      <Charts samples={samples} />
      <Card title="Since it was loaded">
        <Facts
          facts={{
            "Clients admitted": formatCount(counters.admitted),
            "Clients refused": formatCount(counters.refused),
            "Received": formatBytes(counters.bytesIn),
            "Sent": formatBytes(counters.bytesOut),
            "Messages dropped": formatCount(counters.droppedMessages),
          }}
        />
      </Card>
    </>
  );
}
