/// <reference lib="dom" />
/// <reference lib="dom.iterable" />

/** The Administration Console. It runs in the browser, and knows the server only through the JSON API. */

import { render, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Page, Server, Trouble, VirtualHost } from "../model.ts";
import { focusOn, rescueLostFocus } from "./focus.ts";
import { Connected, type Live, useLive, useRefreshes } from "./live.ts";
import { Heading, Notice } from "./parts/basics.tsx";
import { apiUrl, linkTo, parseRoute, type Route } from "./place.ts";
import { request } from "./requests.ts";
import { Applications, ApplicationView } from "./views/applications.tsx";
import { InstanceView } from "./views/instance.tsx";
import { LiveLog } from "./views/log.tsx";
import { Overview } from "./views/overview.tsx";
import { Sidebar } from "./views/sidebar.tsx";

function Console(): VNode | null {
  const [route, setRoute] = useState(parseRoute(location.hash));
  const [showsHosts, setShowsHosts] = useState(false);
  const hasSamples = useRefreshes();
  const { data: server, error, isStale } = useLive<Server>(apiUrl(["server"]));
  const troubles = useLive<Page<Trouble>>(apiUrl(["troubles"]));
  const isConnected = hasSamples && !isStale;
  useEffect(() => {
    addEventListener("hashchange", () => setRoute(parseRoute(location.hash)));
    request<Page<VirtualHost>>("GET", apiUrl(["virtual-hosts"])).then(
      ({ total }) => setShowsHosts(total > 1),
      () => {},
    );
  }, []);
  if (server === undefined) {
    // After a 401 the login page is on its way.
    if (error === undefined ? isConnected : error.code === "unauthorized") return null;
    return (
      <main>
        <Notice tone="error" title={error?.message ?? "The server does not answer"}>Trying again…</Notice>
      </main>
    );
  }
  return (
    <Connected value={isConnected}>
      <a class="skip" href="#" onClick={skipToContent}>Skip to the content</a>
      <Sidebar server={server} route={route} showsHosts={showsHosts} troubles={troubles.data} />
      <main class={isConnected ? undefined : "stale"}>
        {!isConnected && (
          <Notice tone="error" title="The server does not answer">What is below is out of date. Trying again…</Notice>
        )}
        <View route={route} server={server} showsHosts={showsHosts} troubles={troubles} />
      </main>
    </Connected>
  );
}

/** The URL's fragment holds the view, so the link cannot simply point at an element. */
function skipToContent(event: Event): void {
  event.preventDefault();
  focusOn(document.querySelector("main")!);
}

interface ViewProps {
  readonly route: Route;
  readonly server: Server;
  readonly showsHosts: boolean;
  readonly troubles: Live<Page<Trouble>>;
}

function View({ route, server, showsHosts, troubles }: ViewProps): VNode {
  switch (route.view) {
    case "overview":
      return <Overview server={server} troubles={troubles} />;
    case "applications":
      return <Applications showsHosts={showsHosts} isEdge={server.isEdge} />;
    case "application":
      return <ApplicationView key={linkTo(route.place)} place={route.place} />;
    case "instance":
      return <InstanceView key={linkTo(route.place)} place={route.place} tab={route.tab} selected={route.selected} />;
    case "log":
      return (
        <>
          <Heading title="Log" detail="The latest lines of the server and of every application." />
          <LiveLog query={{}} />
        </>
      );
  }
}

rescueLostFocus();
render(<Console />, document.body);
