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
  const onAir = addresses.find(({ key }) => streams.isOnAir(key));
  if (onAir !== undefined && typeof from !== "number") return live(onAir);
  for (const address of from === "live" ? [] : addresses) {
    const file = await library.locate(address, caller);
    if (file === undefined) continue;
    return {
      kind: "file",
      address,
      open: () => library.open(file, address),
      refusalFor: (error) => library.refusalFor(error, address),
    };
  }
  // rtmpdump asks for a file even when it means the live stream.
  return onAir !== undefined || settings.allowPublish ? live(onAir ?? addresses[0]) : undefined;
}
