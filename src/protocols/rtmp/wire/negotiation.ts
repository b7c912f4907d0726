/** Enhanced RTMP's fields in `connect` and its answer, in which each side lists the codecs and features it supports. */

import { type AmfObject, isAmfObject } from "../../../base/amf/values.ts";
import { Capabilities, ENHANCED_CODECS } from "../../../media/flv/capabilities.ts";
import type { MediaKind } from "../../../media/packet.ts";

const CapsEx = { multitrack: 0x02, modifiers: 0x04, nanoseconds: 0x08 } as const;
const CAN_DECODE = 0x01;
const CAN_FORWARD = 0x04;
const ANY_CODEC = "*";

/** We forward any codec. `fourCcList` is for peers of Enhanced RTMP v1, which may not know the wildcard. */
export const OUR_CAPABILITIES: AmfObject = {
  fourCcList: [...ENHANCED_CODECS.video, ...ENHANCED_CODECS.audio],
  videoFourCcInfoMap: { [ANY_CODEC]: CAN_FORWARD },
  audioFourCcInfoMap: { [ANY_CODEC]: CAN_FORWARD },
  capsEx: CapsEx.multitrack | CapsEx.modifiers | CapsEx.nanoseconds,
};

export function speaksEnhanced(object: unknown): boolean {
  return isAmfObject(object) && Object.keys(OUR_CAPABILITIES).some((key) => key in object);
}

/** `object` is the command object of a `connect`, or of its answer. */
export function parseCapabilities(object: unknown): Capabilities {
  const fields = isAmfObject(object) ? object : {};
  const flags = typeof fields.capsEx === "number" ? fields.capsEx : 0;
  return Capabilities.ASSUMED.with({
    multitrack: (flags & CapsEx.multitrack) !== 0,
    modifiers: (flags & CapsEx.modifiers) !== 0,
    refusedCodecs: [...refusedCodecs(fields, "video"), ...refusedCodecs(fields, "audio")],
  });
}

function refusedCodecs(fields: AmfObject, kind: MediaKind): string[] {
  const known = ENHANCED_CODECS[kind];
  const map = fields[`${kind}FourCcInfoMap`];
  if (isAmfObject(map)) {
    const takes = (flags: unknown) => typeof flags === "number" && (flags & (CAN_DECODE | CAN_FORWARD)) !== 0;
    return known.filter((codec) => !takes(map[ANY_CODEC]) && !takes(map[codec]));
  }
  const list: unknown[] = Array.isArray(fields.fourCcList) ? fields.fourCcList : [];
  // Enhanced RTMP v1 listed only video codecs, so a list without any codec of this kind refuses none of them.
  if (list.includes(ANY_CODEC) || !known.some((codec) => list.includes(codec))) return [];
  return known.filter((codec) => !list.includes(codec));
}
