/** What a client and the server say to each other about a shared object, apart from how a protocol encodes it. */

export type SharedObjectEvent =
  | { readonly kind: "use" | "release" | "use-success" | "clear" }
  | { readonly kind: "request-change" | "change"; readonly key: string; readonly value: unknown }
  | { readonly kind: "success" | "remove" | "request-remove"; readonly key: string }
  | { readonly kind: "send"; readonly method: string; readonly args: readonly unknown[] }
  | { readonly kind: "status"; readonly code: string; readonly level: string };

export interface SharedObjectMessage {
  readonly name: string;
  readonly version: number;
  readonly isPersistent: boolean;
  readonly events: readonly SharedObjectEvent[];
}
