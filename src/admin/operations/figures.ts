/** The server, its virtual hosts, applications and instances, in the API's shapes. */

import { Counts } from "../../core/events/counts.ts";
import { gateReplacesKey } from "../../scripting/host/publish_gate.ts";
import manifest from "../../../deno.json" with { type: "json" };
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import type * as Model from "../model.ts";
import { Gauge } from "../monitor/gauge.ts";
import { countRecentErrors, describeFailure } from "./log_lines.ts";
import { type Folder, nameOfHost, type Place } from "./place.ts";
import type { Scope } from "./scope.ts";
import { countOnAir, healthOf, liveStreamsOfHosts } from "./streams.ts";

export const VERSION: string = manifest.version;

export function describeServer(scope: Scope): Model.Server {
  const { hosts, gauge, admin: { monitor }, login: { account } } = scope;
  const sum = (figure: (host: VirtualHost) => number) => hosts.reduce((sum, host) => sum + figure(host), 0);
  const counts = {
    connections: sum(({ counts }) => counts.connections),
    admitted: sum(({ counts }) => counts.admitted),
    refused: sum(({ counts }) => counts.refused),
  };
  const healths = liveStreamsOfHosts(hosts).map((entry) => healthOf(monitor, entry));
  return {
    version: VERSION,
    startedAt: monitor.startedAt.toISOString(),
    administrator: { name: account.name, virtualHost: account.virtualHost ?? null },
    isEdge: hosts.some(({ edge }) => edge !== undefined),
    counters: countersOf(counts, gauge),
    instances: sum(({ instances }) => instances.size),
    liveStreams: healths.length,
    troubledStreams: healths.filter((health) => health !== "good").length,
    recentErrors: countRecentErrors(scope, {}),
  };
}

export function describeHost({ admin }: Scope, host: VirtualHost): Model.VirtualHost {
  return {
    name: nameOfHost(host),
    hostnames: [...host.settings.hostnames],
    counters: countersOf(host.counts, admin.monitor.gaugeOf(host)),
  };
}

export function describeApplication(scope: Scope, { host, name }: Folder): Model.Application {
  const application = host.loaded(name);
  const failure = describeFailure({ host, name }, host.failureOf(name));
  return {
    virtualHost: nameOfHost(host),
    name,
    state: failure !== null ? "failed" : application?.isInUse ? "running" : "idle",
    failure,
    reloadFailure: describeFailure({ host, name }, application?.script?.reloadFailure),
    isAtOrigin: host.edge !== undefined,
    hasScript: application?.hasScript ?? false,
    gateReplacesKey: application?.script?.hasPublishGate === true && gateReplacesKey(application.settings),
    processId: application?.script?.processId ?? null,
    instances: application?.instances.size ?? 0,
    liveStreams: application === undefined ? 0 : countOnAir(application),
    recentErrors: countRecentErrors(scope, { host, application: name }),
    counters: countersOf(application?.counts, application && scope.admin.monitor.gaugeOf(application)),
  };
}

export function describeInstance(scope: Scope, place: Place): Model.Instance {
  const { host, application, name, instance, keyPrefix } = place;
  return {
    virtualHost: nameOfHost(host),
    application: application.name,
    name,
    startedAt: instance?.startedAt.toISOString() ?? null,
    failure: describeFailure({ host, name: application.name }, instance?.script?.failure),
    isAtOrigin: host.edge !== undefined,
    hasScript: application.hasScript,
    allowsDebug: place.allowsDebug,
    allowsRecording: host.edge === undefined && application.settings.allowRecord,
    liveStreams: place.streams?.onAir.filter(({ key }) => key.startsWith(keyPrefix)).length ?? 0,
    recentErrors: countRecentErrors(scope, { host, application: application.name, instance: name }),
    counters: countersOf(instance?.counts, instance && scope.admin.monitor.gaugeOf(instance)),
  };
}

function countersOf(
  { connections, admitted, refused }: Pick<Counts, "connections" | "admitted" | "refused"> = new Counts(),
  { traffic, inBitsPerSecond, outBitsPerSecond } = new Gauge(),
): Model.Counters {
  return { connections, admitted, refused, ...traffic, inBitsPerSecond, outBitsPerSecond };
}
