/// <reference lib="dom" />
/// <reference lib="dom.iterable" />

/** The Administration Console. It runs in the browser, and knows the server only through the JSON API. */

import { render, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Page, Server, VirtualHost } from "../model.ts";
import { useLive, useRefreshes } from "./live.ts";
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
  const isConnected = useRefreshes();
  const server = useLive<Server>(apiUrl(["server"])).data;
  useEffect(() => {
    addEventListener("hashchange", () => setRoute(parseRoute(location.hash)));
    request<Page<VirtualHost>>("GET", apiUrl(["virtual-hosts"])).then(
      ({ total }) => setShowsHosts(total > 1),
      () => {},
    );
  }, []);
  if (server === undefined) return null;
  return (
    <>
      <Sidebar server={server} route={route} showsHosts={showsHosts} />
      <main class={isConnected ? undefined : "stale"}>
        {!isConnected && (
          <Notice tone="error" title="The server does not answer">This is the last that it said. Trying again…</Notice>
        )}
        <View route={route} server={server} showsHosts={showsHosts} />
      </main>
    </>
  );
}

function View({ route, server, showsHosts }: { route: Route; server: Server; showsHosts: boolean }): VNode {
  switch (route.view) {
    case "overview":
      return <Overview server={server} />;
    case "applications":
      return <Applications showsHosts={showsHosts} />;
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

render(<Console />, document.body);
