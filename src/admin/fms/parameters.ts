import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import type { Place } from "../operations/place.ts";
import type { Scope } from "../operations/scope.ts";
import { AdminError } from "../problem.ts";

/** The arguments of one call of FMS's API. */
export class Parameters {
  readonly #scope: Scope;
  readonly #values: ReadonlyMap<string, string>;

  constructor(scope: Scope, form: URLSearchParams) {
    this.#scope = scope;
    this.#values = new Map([...form].map(([name, value]) => [name.toLowerCase(), Parameters.unquoted(value)]));
  }

  /** Adobe's examples put values in double quotes, and most scripts do not. */
  static unquoted(value: string): string {
    return /^"(.*)"$/s.exec(value)?.[1] ?? value;
  }

  get host(): VirtualHost {
    const [adaptor, name] = [this.optional("adaptor"), this.optional("vhost")];
    return this.#scope.host(
      adaptor === undefined || name?.includes("/") ? name : `${adaptor}/${name ?? "_defaultVHost_"}`,
    );
  }

  /** The application of `appInst`, and its instance, which may be empty. */
  get appInst(): [application: string, instance: string] {
    const [application, ...instance] = this.text("appInst").split("/");
    return [application, instance.join("/")];
  }

  optional(name: string): string | undefined {
    return this.#values.get(name.toLowerCase()) || undefined;
  }

  text(name: string): string {
    const value = this.optional(name);
    if (value === undefined) throw new AdminError("bad-request", `The parameter ${name} is missing.`);
    return value;
  }

  place(isFresh = false): Promise<Place> {
    return this.#scope.place(this.host, ...this.appInst, isFresh);
  }
}
