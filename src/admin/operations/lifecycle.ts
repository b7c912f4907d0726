/** Loads, reloads and stops instances. */

import type { Application } from "../../core/apps/application.ts";
import type { Instance } from "../../core/apps/instance.ts";
import { AdminError } from "../problem.ts";
import type { Place } from "./place.ts";
import type { Scope } from "./scope.ts";

/** It then stays for its idle time, as it would after a client. */
export async function load(scope: Scope, place: Place): Promise<void> {
  const isNew = place.instance === undefined;
  const { log } = await start(place);
  if (isNew) log.info(`${scope.actor} has loaded the instance`);
}

/** Disconnects their clients. */
export async function stop(scope: Scope, places: readonly Place[]): Promise<void> {
  await close(`${scope.actor} stops the instance`, places);
}

/** All stop before any starts, so that where they are all of an application's, its process is replaced. */
export async function reload(scope: Scope, places: readonly Place[]): Promise<void> {
  await close(`${scope.actor} reloads the instance`, places);
  // With no script there is nothing to start, and anyone's stray name would stay in the list.
  for (const place of places) if (place.application.hasScript) await start(place);
}

export async function reloadKeepingClients(scope: Scope, { script, log }: Application): Promise<void> {
  if (script === undefined) throw new AdminError("conflict", "The application has no script to reload.");
  log.info(`${scope.actor} reloads the script`);
  if (await script.reload()) return;
  throw new AdminError("conflict", "The new script does not start, so the old one runs on; the log says why.");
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
