/** What `Intake` can find wrong with a track, and how the operator is told of it. */

const SET_KEYFRAME_INTERVAL = "a keyframe (IDR) every 2 seconds";

/** The findings that change the media. The keys appear in the admin API, so they must stay as they are. */
const REPAIRS = {
  "unflagged-keyframes": "has keyframes that are not flagged as such. The server flags them",
  "false-keyframes": "has frames that are flagged as keyframes but do not decode alone. The server removes the flag",
  "start-codes": "has Annex B start codes in place of length fields. The server converts them",
  "length-size":
    "has length fields that are not 4 bytes long, or not as long as its header says. The server rewrites them",
  "empty-units": "has frames or NAL units with no contents. The server removes them",
  "empty-header": "has a sequence header that is empty or unreadable. The server ignores it",
  "malformed-header": "has a sequence header in the wrong form. The server rewrites it",
  "missing-header": "has no complete sequence header. The server makes one from the frames",
  "stale-header": "has a sequence header that does not match its frames. The server makes one from the frames",
  "changed-sets": "changes its parameter sets without a sequence header. The server repeats them with each keyframe",
  "loose-units": "has parameter sets or SEI in messages of their own. The server joins them to their picture",
  "split-pictures":
    "has pictures that are spread over several messages. The server joins them, which delays a live stream by one frame",
  "adts": "has ADTS headers on its frames. The server removes them",
  "junk": "has other values before its name. The server skips them",
} as const;

/** The findings that the server cannot cure. */
const WARNINGS = {
  "damaged-frames": "has damaged frames, whose NAL units cannot be found. Players may show errors or stop there",
  "oversized-frames": "has frames that are over 16 MiB once repaired, which are left out. Lower the bit rate",
  "no-config":
    "has no decoder configuration, in a sequence header or in its frames, so players cannot decode it. Restart the encoder, or set it to repeat its headers",
  "open-gop":
    `has open GOPs: its keyframes are not IDR pictures. Browsers that join or seek may get no picture. Set the encoder to closed GOPs, with ${SET_KEYFRAME_INTERVAL}`,
  "intra-refresh":
    `uses intra refresh in place of keyframes. Browsers that join or seek may get no picture, and other players a late one. Turn intra refresh off in the encoder, and send ${SET_KEYFRAME_INTERVAL}`,
} as const;

export type Finding = keyof typeof REPAIRS | keyof typeof WARNINGS;

/** Takes a finding about one track. It is called each time that the fault occurs. */
export type Report = (finding: Finding) => void;

/** Takes a notice for the operator. `key` names its kind. */
export type Notify = (key: string, text: string) => void;

export function isRepair(finding: Finding): boolean {
  return finding in REPAIRS;
}

/** `subject` is a phrase such as `the H.264 video`. */
export function describeFinding(finding: Finding, subject: string): string {
  return `${subject} ${{ ...REPAIRS, ...WARNINGS }[finding]}`;
}
