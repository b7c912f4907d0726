import { type AddressRules, readAddressRules } from "../address_rules.ts";
import type { Layers } from "../layers.ts";

/** Who may do what in an application: `<Security>` of `Server.xml`, overridden by each `Application.xml`. */
export interface SecuritySettings {
  readonly needsPublishKey: boolean;
  readonly trustsLoopback: boolean;
  /** If unset, an application with no script requires a login as soon as any encoder user exists. */
  readonly needsEncoderLogin: boolean | undefined;
  readonly needsSignedPlay: boolean;
  readonly connect: AddressRules | undefined;
  readonly publish: AddressRules | undefined;
  readonly play: AddressRules | undefined;
}

const RULE_NAMES = ["Allow", "Deny", "Order"];
const OUR_NAMES = ["PublishKey", "TrustLoopback", "EncoderLogin", "SignedPlay", "Publish", "Play", ...RULE_NAMES];
/** FMS's own elements in this section. */
const FMS_NAMES = ["LoginLimits", "MaxUrlLength", "VirtualDirectoryForFile"];

export function readSecuritySettings(layers: Layers): SecuritySettings {
  refuseUnknown(layers, "Security", OUR_NAMES, FMS_NAMES);
  refuseUnknown(layers, "Security/Publish", RULE_NAMES);
  refuseUnknown(layers, "Security/Play", RULE_NAMES);
  // FMS writes its switches as an `enabled` attribute, so that form is accepted too.
  const flag = (name: string) =>
    layers.all(`Security/${name}`).map((setting) => setting.text() === "" ? setting.enabled() : setting.boolean())
      .findLast((value) => value !== undefined);
  return {
    needsPublishKey: flag("PublishKey") ?? false,
    trustsLoopback: flag("TrustLoopback") ?? true,
    needsEncoderLogin: flag("EncoderLogin"),
    needsSignedPlay: flag("SignedPlay") ?? false,
    connect: readAddressRules(layers, "Security/"),
    publish: readAddressRules(layers, "Security/Publish/"),
    play: readAddressRules(layers, "Security/Play/"),
  };
}

/** Elsewhere a misspelt element is ignored. Here it is an error, since it would leave open what should be closed. */
function refuseUnknown(
  layers: Layers,
  path: string,
  names: readonly string[],
  tolerated: readonly string[] = [],
): void {
  for (const section of layers.all(path)) {
    const { children } = section;
    if (children.length === 0 && section.rawText !== "") throw section.error(`should hold ${names.join(", ")}`);
    const unknown = children.find(({ name }) =>
      ![...names, ...tolerated].some((known) => known.toLowerCase() === name.toLowerCase())
    );
    if (unknown !== undefined) throw unknown.error(`is not one of ${names.join(", ")}`);
  }
}

/** Throws if a security feature that we cannot enforce is switched on. */
export function refuseIfEnabled(layers: Layers, path: string, what: string): void {
  const setting = layers.findSwitch(path);
  if (setting?.enabled()) throw setting.error(`asks for ${what}, which Afterglow cannot enforce; set enabled="false"`);
}
