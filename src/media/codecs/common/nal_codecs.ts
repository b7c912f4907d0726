import { AVC } from "../avc.ts";
import { HEVC } from "../hevc.ts";
import type { NalSyntax } from "./nal_syntax.ts";

/** Gives `undefined` for a codec whose frames are not made of NAL units that we read. */
export function nalSyntaxOf(codec: string): NalSyntax | undefined {
  return codec === "avc1" ? AVC : codec === "hvc1" ? HEVC : undefined;
}
