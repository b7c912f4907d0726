import { pathMatcher } from "../../../core/storage/wildcards.ts";
import type { AscToServer, ObjectState } from "../../bridge/asc_messages.ts";
import type { Handlers } from "../../bridge/channel.ts";
import type { ObjectLinks } from "../object_links.ts";
import { ObjectProxy } from "./object_proxy.ts";
import type { StreamScope } from "./stream_requests.ts";

type Op = Extract<keyof AscToServer, `${string}Object${"" | "s"}`> | "objectState";

/** What a script can do to a shared object that a handler cannot. A proxy ends with its connection at the latest. */
export function objectRequests(
  { instance, bridge, run, connection }: StreamScope,
  links: ObjectLinks,
): Pick<Handlers<AscToServer>, Op> {
  const store = instance.application.objects;
  const stopProxy = (object: number) => {
    const { upstream } = links.opened(object).shared;
    if (upstream instanceof ObjectProxy) upstream.stop();
  };
  return {
    objectState({ object }, [autoCommit, resyncDepth]): ObjectState {
      const { shared } = links.opened(object);
      const persistence = store.persistenceOf(shared);
      if (typeof autoCommit === "boolean") persistence.autoCommit = autoCommit;
      if (typeof resyncDepth === "number") shared.resyncDepth = resyncDepth >= 0 ? resyncDepth : Infinity;
      return {
        version: shared.version,
        isDirty: persistence.isDirty,
        autoCommit: persistence.autoCommit,
        resyncDepth: shared.resyncDepth,
      };
    },
    lockObject({ object, isLocked }) {
      const { shared, user } = links.opened(object);
      if (isLocked) shared.lock.take(user);
      else shared.lock.release(user);
    },
    clearObject({ object }) {
      const { shared, user } = links.opened(object);
      if (shared.upstream === undefined) shared.clear();
      else shared.apply([...shared.slots.keys()].map((key) => ({ key, isRemoval: true })), user, 0);
    },
    clearObjects: ({ pattern }) => store.clear(instance.name, pathMatcher(pattern)),
    purgeObject: ({ object, version }) => links.opened(object).shared.purge(version),
    async saveObjects({ objects }) {
      let isSaved = true;
      for (const object of objects) isSaved = await store.persistenceOf(links.opened(object).shared).save() && isSaved;
      return isSaved;
    },
    proxyObject({ object, remote }) {
      const { shared, user } = links.opened(object);
      stopProxy(object);
      new ObjectProxy(shared, connection(remote), {
        user,
        synced: (list) => bridge.tell("objectSynced", { run, object }, [list]),
        status: (info) => bridge.tell("objectStatus", { run, object }, [info]),
      });
    },
    closeObject({ object }) {
      stopProxy(object);
      links.release(object);
    },
  };
}
