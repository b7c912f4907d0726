/** The console's current view, as kept in the URL's fragment, and the matching API paths. */

export const TABS = {
  "streams": "Streams",
  "clients": "Clients",
  "shared-objects": "Shared Objects",
  "log": "Live Log",
  "performance": "Performance",
} as const;
export type Tab = keyof typeof TABS;

export const DEFAULT_INSTANCE = "_definst_";

export interface ApplicationPlace {
  readonly virtualHost: string;
  readonly application: string;
}

export interface InstancePlace extends ApplicationPlace {
  readonly instance: string;
}

export type Route =
  | { readonly view: "overview" | "applications" | "log" }
  | { readonly view: "application"; readonly place: ApplicationPlace }
  | { readonly view: "instance"; readonly place: InstancePlace; readonly tab: Tab; readonly selected?: string };

export function parseRoute(fragment: string): Route {
  const [view, virtualHost, application, instance, tab, selected] = fragment.split("/").slice(1).map(decoded);
  if (view === "log") return { view };
  if (view !== "applications") return { view: "overview" };
  if (!application) return { view };
  if (!instance) return { view: "application", place: { virtualHost, application } };
  const place = { virtualHost, application, instance };
  return { view: "instance", place, tab: Object.hasOwn(TABS, tab) ? tab as Tab : "streams", selected };
}

export function linkTo(place: ApplicationPlace & { readonly instance?: string }, tab?: Tab, selected?: string): string {
  const parts = [place.virtualHost, place.application, place.instance, tab, selected];
  return `#/applications/${parts.filter((part) => part !== undefined).map(encoded).join("/")}`;
}

/** As a player's URL has it: the default instance is left out. */
export function pathOf(application: string, instance: string | null, stream: string | null): string {
  return [application, instance === DEFAULT_INSTANCE ? null : instance, stream].filter((part) => part !== null).join(
    "/",
  );
}

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

/** Relative, so that the console works under a proxy's prefix. */
export function apiUrl(path: readonly string[], query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return `api/${path.map(encoded).join("/")}${search && `?${search}`}`;
}

export function urlIn(
  { virtualHost, application, instance }: ApplicationPlace & { readonly instance?: string },
  path: readonly string[] = [],
  query: Query = {},
): string {
  const below = instance === undefined ? [] : ["instances", instance];
  return apiUrl(["applications", application, ...below, ...path], { virtualHost, ...query });
}

function encoded(text: string): string {
  return encodeURIComponent(text.toWellFormed());
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
