import type { VNode } from "preact";
import type { Application, Instance } from "../../model.ts";
import { formatCount } from "../format.ts";
import { useLive } from "../live.ts";
import { Action } from "../parts/action.tsx";
import { Age, Badge, Empty, Heading, Name } from "../parts/basics.tsx";
import { Lifecycle, ReloadKeepingClients } from "../parts/lifecycle.tsx";
import { Listing } from "../parts/table.tsx";
import { Errors, TRAFFIC_COLUMNS } from "../parts/traffic_columns.tsx";
import { apiUrl, type ApplicationPlace, DEFAULT_INSTANCE, linkTo, urlIn } from "../place.ts";
import { request } from "../requests.ts";
import { LiveLog } from "./log.tsx";

const STATES = { running: ["good", "Running"], idle: ["quiet", "Idle"], failed: ["error", "Cannot load"] } as const;

export function placeOf({ virtualHost, name }: Application): ApplicationPlace {
  return { virtualHost, application: name };
}

function State({ application: { state, recentErrors, gateReplacesKey } }: { application: Application }): VNode {
  return (
    <span class="badges">
      <Badge tone={STATES[state][0]}>{STATES[state][1]}</Badge>
      {gateReplacesKey && (
        <Badge tone="warning" title="Its handler's onPublish decides who may publish, in place of the publish key.">
          No publish key
        </Badge>
      )}
      <Errors count={recentErrors} />
    </span>
  );
}

export function Applications({ showsHosts }: { showsHosts: boolean }): VNode {
  return (
    <>
      <Heading title="Applications" detail="Each folder in the applications folder is one." />
      <Listing<Application>
        title="All applications"
        urlOf={(query) => apiUrl(["applications"], query)}
        keyOf={(application) => linkTo(placeOf(application))}
        empty={<Empty title="There are no applications">Make one with afterglow new NAME.</Empty>}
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
  const { hasScript, processId, state } = application;
  const script = processId === null ? "Has a script" : `Its script runs in process ${processId}`;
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
        detail={`${hasScript ? script : "Has no script"} · ${place.virtualHost}`}
      >
        {hasScript && state === "running" && <ReloadKeepingClients place={place} />}
        {state === "running" && <Lifecycle place={place} subject={application} />}
        <Action label="New instance…" look="primary" run={load}>
          <label>
            Name
            <input name="name" placeholder={DEFAULT_INSTANCE} autocomplete="off" />
          </label>
        </Action>
      </Heading>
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
