import type { VideoEncoder } from "./arguments.ts";

const RENDER_DEVICE = "/dev/dri/renderD128";

/** The hardware encoders that this machine may have, best first. Only a trial shows whether one works. */
export async function hardwareEncoders(): Promise<VideoEncoder[]> {
  const exists = (path: string) => Deno.stat(path).then(() => true, () => false);
  const { os } = Deno.build;
  const encoders: VideoEncoder[] = [];
  if (os === "windows" || await exists("/dev/nvidiactl")) {
    const options = { "tune": "ll", "zerolatency": "1", "delay": "0", "forced-idr": "1" };
    encoders.push({ name: "h264_nvenc", upload: "format=yuv420p", options });
  }
  if (os === "windows" || await exists(RENDER_DEVICE)) {
    encoders.push({ name: "h264_qsv", upload: "format=nv12", options: { async_depth: "1", forced_idr: "1" } });
  }
  if (await exists(RENDER_DEVICE)) {
    const setUp = ["-vaapi_device", RENDER_DEVICE];
    encoders.push({ name: "h264_vaapi", upload: "format=nv12,hwupload", options: {}, setUp });
  }
  if (os === "darwin") encoders.push({ name: "h264_videotoolbox", upload: "format=nv12", options: { realtime: "1" } });
  return encoders;
}
