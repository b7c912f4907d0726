/** Loads, reloads and stops instances. */

import type { Application } from "../../core/apps/application.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import { AdminError } from "../problem.ts";
import { describeFailure } from "./log_lines.ts";
import { Place } from "./place.ts";
import type { Scope } from "./scope.ts";

/** It then stays for its idle time, as it would after a client. */
export async function load(scope: Scope, place: Place): Promise<void> {
  const isNew = place.instance === undefined;
  const instance = await start(place);
  if (isNew) instance.log.info(`${scope.actor} has loaded the instance`);
  await checkStarted(place, instance);
}

/** Disconnects their clients. */
export async function stop(scope: Scope, places: readonly Place[]): Promise<void> {
  await close(`${scope.actor} stops the instance`, places);
}

/** All stop before any starts, so that where they are all of an application's, its process is replaced. */
export async function reload(scope: Scope, places: readonly Place[]): Promise<void> {
  await close(`${scope.actor} reloads the instance`, places);
  // With no script there is nothing to start, and anyone's stray name would stay in the list.
  const scripted = places.filter(({ application }) => application.hasScript);
  await Promise.all(scripted.map(async (place) => checkStarted(place, await start(place))));
}

/** With no instance, a script that has failed is tried in the default one, and any other is only checked. */
export async function reloadApplication(scope: Scope, host: VirtualHost, application: Application): Promise<void> {
  const places = Place.allOf(host, application);
  if (places.length > 0 || application.script === undefined) await reload(scope, places);
  else if (application.script.failure !== undefined) await load(scope, new Place(host, application, []));
  else await reloadKeepingClients(scope, host, application);
}

export async function reloadKeepingClients(scope: Scope, host: VirtualHost, application: Application): Promise<void> {
  const { name, script, log } = application;
  if (script === undefined) throw new AdminError("conflict", "The application has no script to reload.");
  log.info(`${scope.actor} reloads the script`);
  const failure = describeFailure({ host, name }, await script.reload());
  if (failure === null) return;
  const outcome = script.reloadFailure === undefined ? "" : ", so the old one runs on";
  throw new AdminError("conflict", `The new script does not start${outcome}. ${failure.message}`);
}

async function checkStarted({ host, application: { name } }: Place, { script }: Instance): Promise<void> {
  const failure = describeFailure({ host, name }, await script?.start());
  if (failure !== null) throw new AdminError("conflict", `The script does not start. ${failure.message}`);
}

function start({ application, folders }: Place): Promise<Instance> {
  return application.withInstance(folders, (instance) => {
    const release = instance.hold();
    release();
    return instance;
  });
}

async function close(message: string, places: readonly Place[]): Promise<void> {
  await Promise.all(places.map(({ instance }) => {
    instance?.log.info(message);
    return instance?.close();
  }));
}
