/** What the pages that use a camera share. */

import { find } from "./page.ts";

const EXPLANATIONS: Readonly<Record<string, string>> = {
  NotAllowedError: "The browser was not allowed to use it. Allow it beside the address bar, and try again.",
  NotFoundError: "No such camera or microphone was found.",
  NotReadableError: "The camera or the microphone is in use by another program.",
};
const NEEDS_HTTPS = "A browser gives a page a camera only over HTTPS, or at localhost. " +
  "Start the server with --https-port, --cert and --key, and open this page there.";

/** Rejects with an error whose message tells the user what to do. */
export async function capture(ask: (devices: MediaDevices) => Promise<MediaStream>): Promise<MediaStream> {
  if (!isSecureContext) throw new Error(NEEDS_HTTPS);
  try {
    return await ask(navigator.mediaDevices);
  } catch (error) {
    throw new Error(EXPLANATIONS[(error as Error).name] ?? (error as Error).message);
  }
}

export function openCamera(): Promise<MediaStream> {
  return capture((devices) => devices.getUserMedia({ video: { width: 640, height: 360 }, audio: true }));
}

export function release(media: MediaStream | undefined): void {
  for (const track of media?.getTracks() ?? []) track.stop();
}

/** A stream's name with the key that the user has typed. */
export function withKey(name: string): string {
  const key = find<HTMLInputElement>("#key").value.trim();
  return key === "" ? name : `${name}?${new URLSearchParams({ key })}`;
}

export async function hintAtKey(): Promise<void> {
  const { needsKey } = await (await fetch("/samples/welcome.json")).json();
  find<HTMLInputElement>("#key").placeholder = needsKey ? "From conf/secrets/keys.json" : "Not needed here";
}
