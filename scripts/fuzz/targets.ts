import * as media from "./media_targets.ts";
import * as pulls from "./pull_targets.ts";
import { relays } from "./relay_target.ts";
import { rtsp } from "./rtsp_target.ts";
import * as scripts from "./script_targets.ts";
import * as server from "./server_targets.ts";
import { settings } from "./settings_target.ts";
import * as srt from "./srt_targets.ts";
import type { Target } from "./target.ts";
import * as webRtc from "./webrtc_targets.ts";
import * as wire from "./wire_targets.ts";

export const TARGETS: Readonly<Record<string, Target>> = {
  ...wire,
  ...media,
  ...srt,
  rtsp,
  ...webRtc,
  ...pulls,
  settings,
  ...scripts,
  ...server,
  relays,
};
