import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { StreamAddress } from "../access/address.ts";
import type { Caller } from "../access/plugins.ts";
import type { StreamDirectory } from "../live/stream_directory.ts";
import type { Library } from "../storage/library.ts";
import type { PlayRequest, PlaySource } from "./playlist.ts";

/** A live stream or a file, with the address at which it was found. */
export type Found = PlaySource & { readonly address: StreamAddress };

/** The live streams and the files that an instance can play. */
export interface Sources {
  readonly streams: StreamDirectory;
  readonly application: { readonly library: Library; readonly settings: ApplicationSettings };
}

/** Chooses between a live stream and a file. `addresses` are the possible readings of one name. */
export async function findSource(
  { streams, application: { library, settings } }: Sources,
  addresses: readonly StreamAddress[],
  from: PlayRequest["from"],
  caller?: Caller,
): Promise<Found | undefined> {
  const live = (address: StreamAddress): Found => ({
    kind: "live",
    address,
    open: () => streams.openToPlay(address.key),
  });
  const findOnAir = () => addresses.find(({ key }) => streams.isOnAir(key));
  const prefersLive = () => typeof from !== "number" && findOnAir() !== undefined;
  for (const address of from === "live" || prefersLive() ? [] : addresses) {
    const open = await library.locate(address, caller);
    // The stream may have gone live while its file was looked for.
    if (prefersLive()) break;
    if (open !== undefined) {
      return {
        kind: "file",
        address,
        open,
        refusalFor: (error) => library.refusalFor(error, address),
      };
    }
  }
  const onAir = findOnAir();
  // rtmpdump asks for a file even when it means the live stream.
  return onAir !== undefined || settings.allowPublish ? live(onAir ?? addresses[0]) : undefined;
}
