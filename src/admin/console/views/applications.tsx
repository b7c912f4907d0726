import type { VNode } from "preact";
import type { Application, Instance } from "../../model.ts";
import { formatCount } from "../format.ts";
import { useLive } from "../live.ts";
import { Action } from "../parts/action.tsx";
import { Age, Badge, Empty, Heading, Name, Notice } from "../parts/basics.tsx";
import { Lifecycle, ReloadFailure, ReloadKeepingClients } from "../parts/lifecycle.tsx";
import { Listing } from "../parts/table.tsx";
import { Errors, TRAFFIC_COLUMNS } from "../parts/traffic_columns.tsx";
import { apiUrl, type ApplicationPlace, DEFAULT_INSTANCE, linkTo, urlIn } from "../place.ts";
import { request } from "../requests.ts";
import { LiveLog } from "./log.tsx";

const STATES = { running: ["good", "Running"], idle: ["quiet", "Idle"], failed: ["error", "Cannot load"] } as const;
const GATE_NOTE = "Its handler's onPublish decides who may publish, in place of the publish key.";

export function placeOf({ virtualHost, name }: Application): ApplicationPlace {
  return { virtualHost, application: name };
}

function State({ application }: { application: Application }): VNode {
  const { state, reloadFailure, recentErrors, gateReplacesKey } = application;
  return (
    <span class="badges">
      <Badge tone={STATES[state][0]}>{STATES[state][1]}</Badge>
      {reloadFailure && <Badge tone="warning" title={reloadFailure.message}>Reload failed</Badge>}
      {gateReplacesKey && <Badge tone="warning" title={GATE_NOTE}>No publish key</Badge>}
      <Errors count={recentErrors} />
    </span>
  );
}

export function Applications({ showsHosts, isEdge }: { showsHosts: boolean; isEdge: boolean }): VNode {
  const detail = isEdge
    ? "This server is an edge. Its applications run at the origin, and are listed here once a client has used them."
    : "Each folder in the applications folder is one.";
  const empty = isEdge
    ? <Empty title="No client has used this edge yet">The origin's console lists all of the applications.</Empty>
    : <Empty title="There are no applications">Make one with afterglow new NAME.</Empty>;
  return (
    <>
      <Heading title="Applications" detail={detail} />
      <Listing<Application>
        title="All applications"
        urlOf={(query) => apiUrl(["applications"], query)}
        keyOf={(application) => linkTo(placeOf(application))}
        empty={empty}
        columns={[
          {
            title: "Application",
            cell: (application) => (
              <a href={linkTo(placeOf(application))}>
                <Name>{application.name}</Name>
              </a>
            ),
          },
          ...showsHosts ? [{ title: "Virtual host", cell: ({ virtualHost }: Application) => virtualHost }] : [],
          { title: "State", cell: (application) => <State application={application} /> },
          { title: "Instances", isNumber: true, cell: ({ instances }) => formatCount(instances) },
          ...TRAFFIC_COLUMNS,
        ]}
      />
    </>
  );
}

export function ApplicationView({ place }: { place: ApplicationPlace }): VNode | null {
  const { data: application, error } = useLive<Application>(urlIn(place));
  if (application === undefined) return error ? <Empty title={error.message} /> : null;
  const { hasScript, processId, state, failure, isAtOrigin } = application;
  const script = processId === null ? "Has a script" : `Its script runs in process ${processId}`;
  const kind = isAtOrigin ? "Runs at the origin" : hasScript ? script : failure ? "Not loaded" : "Has no script";
  const load = async (fields: FormData) => {
    const instance = { ...place, instance: String(fields.get("name")).trim() || DEFAULT_INSTANCE };
    await request("POST", urlIn(instance, ["load"]));
    location.hash = linkTo(instance, hasScript ? "log" : "streams");
  };
  const instanceOf = ({ name }: Instance) => ({ ...place, instance: name });
  return (
    <>
      <Heading
        title={[<Name key="name">{application.name}</Name>, <State key="state" application={application} />]}
        detail={`${kind} · ${place.virtualHost}`}
      >
        {hasScript && state === "running" && <ReloadKeepingClients place={place} />}
        {state !== "idle" && <Lifecycle place={place} subject={application} />}
        <Action
          label="New instance…"
          look="primary"
          obstacle={isAtOrigin ? "Instances run at the origin." : failure !== null && "It cannot be loaded."}
          run={load}
        >
          <label>
            Name
            <input name="name" placeholder={DEFAULT_INSTANCE} autocomplete="off" />
          </label>
        </Action>
      </Heading>
      {failure && <Notice tone="error" title="It cannot be loaded, so clients are refused">{failure.message}</Notice>}
      <ReloadFailure application={application} />
      {application.gateReplacesKey && <Notice tone="quiet" title="Publishers need no key here">{GATE_NOTE}</Notice>}
      <Listing<Instance>
        title="Instances"
        urlOf={(query) => urlIn(place, ["instances"], query)}
        pageRows={20}
        keyOf={({ name }) => name}
        empty={<Empty title="No instance is loaded">One loads when its first client connects.</Empty>}
        columns={[
          {
            title: "Instance",
            cell: (instance) => (
              <span class="badges">
                <a href={linkTo(instanceOf(instance))}>
                  <Name>{instance.name}</Name>
                </a>
                {instance.failure && <Badge tone="error" title={instance.failure.message}>Cannot start</Badge>}
                <Errors count={instance.recentErrors} />
              </span>
            ),
          },
          ...TRAFFIC_COLUMNS,
          { title: "Loaded for", isNumber: true, cell: ({ startedAt }) => <Age since={startedAt} /> },
          {
            title: "",
            cell: (instance) => (
              <div class="tools">
                <Lifecycle place={instanceOf(instance)} subject={instance} look="small" />
              </div>
            ),
          },
        ]}
      />
      <LiveLog query={{ ...place }} isShort />
    </>
  );
}
