import type { VNode } from "preact";
import { useContext } from "preact/hooks";
import type { Application, Instance, Page, Server, Trouble } from "../../model.ts";
import { formatCount } from "../format.ts";
import { Connected, useLive } from "../live.ts";
import { Name } from "../parts/basics.tsx";
import { apiUrl, type ApplicationPlace, type InstancePlace, linkTo, type Route, urlIn } from "../place.ts";
import { placeOf } from "./applications.tsx";

const MAX_APPLICATIONS = 40;
const MAX_INSTANCES = 8;

interface SidebarProps {
  readonly server: Server;
  readonly route: Route;
  readonly showsHosts: boolean;
  readonly troubles: Page<Trouble> | undefined;
}

export function Sidebar({ server, route, showsHosts, troubles }: SidebarProps): VNode {
  const isConnected = useContext(Connected);
  const troubleOf = (place: ApplicationPlace & { readonly instance?: string }) =>
    troubles?.items.find(({ virtualHost, application, instance }) =>
      virtualHost === place.virtualHost && application === place.application &&
      instance === (place.instance ?? instance)
    );
  const applications = useLive<Page<Application>>(apiUrl(["applications"], { limit: MAX_APPLICATIONS })).data;
  const link = (view: Route["view"], href: string, label: string, mark?: VNode | false) => (
    <a href={href} aria-current={route.view === view ? "page" : undefined}>{label}{mark}</a>
  );
  const open = "place" in route ? linkTo({ ...route.place, instance: undefined }) : undefined;
  const entry = (application: Application) => {
    const place = placeOf(application);
    const href = linkTo(place);
    return (
      <li key={href}>
        <Entry
          href={href}
          subject={application}
          trouble={troubleOf(place)}
          isCurrent={href === open && route.view === "application"}
        />
        {href === open && <Instances place={place} route={route} troubleOf={troubleOf} />}
      </li>
    );
  };
  return (
    <aside>
      <a class="brand" href="#/">
        <img src="icon.svg" alt="" />Afterglow
      </a>
      <nav aria-label="Console">
        {link(
          "overview",
          "#/",
          "Overview",
          troubles !== undefined && troubles.total > 0 && (
            <span class={`badge ${troubles.items[0].level}`} aria-hidden="true">{formatCount(troubles.total)}</span>
          ),
        )}
        {link("log", "#/log", "Log")}
        {link("applications", "#/applications", "Applications")}
        {[...Map.groupBy(applications?.items ?? [], ({ virtualHost }) => virtualHost)].map(([host, items]) => (
          <div key={host} class="tree">
            {showsHosts && <h3 title={host}>{host.replace(/^_defaultRoot_\//, "")}</h3>}
            <ul>{items.map(entry)}</ul>
          </div>
        ))}
        <More href="#/applications" page={applications} />
      </nav>
      <form method="post" action="logout">
        <Name>{server.administrator.name}</Name>
        <button type="submit" class="small" disabled={!isConnected}>Log out</button>
      </form>
    </aside>
  );
}

function Instances(
  { place, route, troubleOf }: {
    place: ApplicationPlace;
    route: Route;
    troubleOf(place: InstancePlace): Trouble | undefined;
  },
): VNode {
  const instances = useLive<Page<Instance>>(urlIn(place, ["instances"], { limit: MAX_INSTANCES })).data;
  const shown = route.view === "instance" ? route : undefined;
  return (
    <ul>
      {instances?.items.map((instance) => (
        <li key={instance.name}>
          <Entry
            href={linkTo({ ...place, instance: instance.name }, shown?.tab)}
            subject={instance}
            trouble={troubleOf({ ...place, instance: instance.name })}
            isCurrent={shown?.place.instance === instance.name}
          />
        </li>
      ))}
      <li>
        <More href={linkTo(place)} page={instances} />
      </li>
    </ul>
  );
}

function Entry(
  { href, subject, trouble, isCurrent }: {
    href: string;
    subject: Application | Instance;
    trouble: Trouble | undefined;
    isCurrent: boolean;
  },
): VNode {
  const state = "state" in subject ? subject.state : "running";
  const isRunning = useContext(Connected) && state === "running";
  const tone = subject.failure || subject.recentErrors > 0 ? "error" : trouble?.level ?? (isRunning ? "good" : "quiet");
  const { connections } = subject.counters;
  return (
    <a href={href} aria-current={isCurrent ? "page" : undefined}>
      <i class={`dot ${tone}`} />
      <Name>{subject.name}</Name>
      {connections > 0 && <small title="Clients">{formatCount(connections)}</small>}
    </a>
  );
}

function More({ href, page }: { href: string; page: Page<unknown> | undefined }): VNode | null {
  const hidden = page === undefined ? 0 : page.total - page.items.length;
  return hidden === 0 ? null : <a class="more" href={href}>{formatCount(hidden)} more…</a>;
}
