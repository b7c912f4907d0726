import { type AddressRules, readAddressRules } from "../address_rules.ts";
import { Layers } from "../layers.ts";
import type { Setting } from "../xml.ts";

export interface Administrator {
  readonly name: string;
  /** Empty where the file gives none. */
  readonly password: string;
  /** The password is in FMS's own encoding. */
  readonly isEncoded: boolean;
  readonly addresses: AddressRules | undefined;
}

/** Reads the administrators of a `Users.xml`. */
export function readAdministrators(file: Setting | undefined): Administrator[] {
  const names = new Set<string>();
  return (file?.all("UserList/User") ?? []).flatMap((user) => {
    const name = user.attribute("name");
    if (name === undefined) throw user.error('needs a name="..." attribute');
    // The stock file takes the name from a variable, which may have been left empty.
    if (name === "") return [];
    if (names.has(name)) throw user.error("has the name of an earlier one; remove one of them");
    names.add(name);
    const password = user.find("Password");
    const isEncoded = password?.boolean(password.attribute("encrypt") || "true") ?? false;
    return [{ name, password: password?.text() ?? "", isEncoded, addresses: readAddressRules(new Layers(user)) }];
  });
}
