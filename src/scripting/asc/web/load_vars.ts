import type { Environment } from "../runtime/environment.ts";
import type { NativeClass } from "../runtime/native_class.ts";
import { isFunction } from "../runtime/realm.ts";
import { Transfer } from "./transfer.ts";

export const FORM_TYPE = "application/x-www-form-urlencoded";

interface LoadVarsState {
  readonly transfer: Transfer;
}

export function installLoadVars(environment: Environment): void {
  const decode = ({ transfer: { self } }: LoadVarsState, text: unknown) => {
    for (const [name, value] of new URLSearchParams(String(text))) {
      // Functions are never overwritten, so that a response cannot remove the handlers that are about to check it.
      if (name !== "__proto__" && !isFunction(self[name])) Reflect.set(self, name, value);
    }
  };
  const loadVars: NativeClass<LoadVarsState> = environment.defineClass("LoadVars", {
    create: (self) => ({ transfer: new Transfer(environment, self) }),
    defaults: { contentType: FORM_TYPE },
    methods: {
      ...Transfer.methods((target) => loadVars.stateOf(target)?.transfer),
      decode,
      toString: ({ transfer: { self } }: LoadVarsState) =>
        Object.entries(self)
          .filter(([name, value]) => !isFunction(value) && name !== "contentType")
          .map((pair) => pair.map((part) => encodeURIComponent(String(part).toWellFormed())).join("="))
          .join("&"),
      onData(state, text) {
        if (text !== undefined) decode(state, text);
        state.transfer.finish(text !== undefined);
      },
    },
  });
}
