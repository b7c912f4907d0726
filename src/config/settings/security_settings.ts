import { type AddressRules, readAddressRules } from "../address_rules.ts";
import type { Layers } from "../layers.ts";

/** Who may do what in an application: `<Security>` of `Server.xml`, overridden by each `Application.xml`. */
export interface SecuritySettings {
  readonly needsPublishKey: boolean;
  readonly trustsLoopback: boolean;
  /** Unset, an application with no script wants a login once there are users. */
  readonly needsEncoderLogin: boolean | undefined;
  readonly needsSignedPlay: boolean;
  readonly connect: AddressRules | undefined;
  readonly publish: AddressRules | undefined;
  readonly play: AddressRules | undefined;
}

const RULE_NAMES = ["Allow", "Deny", "Order"];
const OUR_NAMES = ["PublishKey", "TrustLoopback", "EncoderLogin", "SignedPlay", "Publish", "Play", ...RULE_NAMES];
/** What FMS has in this section. */
const FMS_NAMES = ["LoginLimits", "MaxUrlLength", "VirtualDirectoryForFile"];

export function readSecuritySettings(layers: Layers): SecuritySettings {
  refuseUnknown(layers, "Security", OUR_NAMES, FMS_NAMES);
  refuseUnknown(layers, "Security/Publish", RULE_NAMES);
  refuseUnknown(layers, "Security/Play", RULE_NAMES);
  // FMS spells its own switches as attributes, so people will spell these that way too.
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

/** Elsewhere a misspelt element is ignored. Here that would leave open what the operator believes to be shut. */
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

/** Fails on a switch that would keep people out, and that nothing here acts on. */
export function refuseIfEnabled(layers: Layers, path: string, what: string): void {
  const setting = layers.findSwitch(path);
  if (setting?.enabled()) throw setting.error(`asks for ${what}, which Afterglow cannot enforce; set enabled="false"`);
}
