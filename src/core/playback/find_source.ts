import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { StreamAddress } from "../access/address.ts";
import type { ApplicationPlugins, Caller } from "../access/plugins.ts";
import type { StreamDirectory } from "../live/stream_directory.ts";
import { renditionsOf } from "../renditions/renditions.ts";
import type { Library } from "../storage/library.ts";
import type { FileRendition, PlayRequest, PlaySource } from "./playlist.ts";

/** A live stream or a file, with the address at which it was found. */
export type Found = PlaySource & {
  readonly address: StreamAddress;
  /** All of a title's files that have a rendition's name, the one that it plays by default included. */
  readonly namedFiles?: readonly FileRendition[];
};

/** Where there is no `film`, the files `film_720p` and so on are its renditions. */
const TITLE_SUFFIXES = ["2160p", "1440p", "1080p", "720p", "480p", "360p", "240p"];

/** The live streams and the files that an instance can play. */
export interface Sources {
  readonly streams: StreamDirectory;
  readonly application: {
    readonly library: Library;
    readonly settings: ApplicationSettings;
    readonly hasScript: boolean;
    readonly plugins: ApplicationPlugins;
  };
}

/** Chooses between a live stream and a file. `addresses` are the possible readings of one name. */
export async function findSource(
  sources: Sources,
  addresses: readonly StreamAddress[],
  from: PlayRequest["from"],
  caller?: Caller,
): Promise<Found | undefined> {
  const { streams, application: { library, settings } } = sources;
  const live = (address: StreamAddress): Found => ({
    kind: "live",
    address,
    open: () => streams.openToPlay(address.key),
    renditions() {
      const stream = streams.find(address.key);
      const renditions = stream && renditionsOf(stream);
      return renditions?.listed.map((listed) => ({
        ...listed,
        open: (form) => renditions.openAs(listed.name, form),
      })) ?? [];
    },
  });
  // A stream that is pulled on demand counts as on air, because playing it puts it there.
  const findOnAir = () => addresses.find(({ key }) => streams.isOnAir(key) || streams.find(key)?.startsOnDemand);
  const prefersLive = () => typeof from !== "number" && findOnAir() !== undefined;
  for (const address of from === "live" || prefersLive() ? [] : addresses) {
    const own = await library.locate(address, caller);
    const namedFiles = await findTitle(sources, address, own !== undefined, caller);
    const open = own ?? namedFiles.at(0)?.open;
    // The stream may have gone live while its file was looked for.
    if (prefersLive()) break;
    if (open !== undefined) {
      return {
        kind: "file",
        address,
        open,
        namedFiles,
        renditions: namedFiles.filter((file) => file.open !== open),
        refusalFor: (error) => library.refusalFor(error, address),
      };
    }
  }
  const onAir = findOnAir();
  // rtmpdump asks for a file even when it means the live stream.
  return onAir !== undefined || settings.allowPublish ? live(onAir ?? addresses[0]) : undefined;
}

/** The files that a `renditions` job lists for a name, or else those that are named after it. */
async function findTitle(
  { streams, application: { library, hasScript, plugins } }: Sources,
  title: StreamAddress,
  hasOwnFile: boolean,
  caller: Caller | undefined,
): Promise<FileRendition[]> {
  const stream = streams.find(title.key);
  let candidates = stream &&
    renditionsOf(stream).offers.flatMap(({ name, address }) => address ? { name, address } : []);
  // A gate that judges by name would not know that `film` leads to `film_1080p`.
  if (!candidates?.length && !hasOwnFile && !hasScript && !plugins.seesNames) {
    candidates = TITLE_SUFFIXES.map((name) => {
      const elements = title.name.with(-1, `${title.name.at(-1)}_${name}`);
      return { name, address: { ...title, name: elements, key: `${title.key}_${name}` } };
    });
  }
  const found = await Promise.all((candidates ?? []).map(async ({ name, address }) => {
    const open = await library.locate({ ...address, virtualKey: title.virtualKey }, caller, false);
    return open === undefined ? [] : { name, open };
  }));
  return found.flat();
}
