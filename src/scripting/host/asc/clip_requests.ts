import { dirname, extname, join } from "node:path";
import type { AmfObject } from "../../../base/amf/values.ts";
import type { Quota } from "../../../base/quota.ts";
import { addressInInstance, MP4_EXTENSIONS, type StreamAddress } from "../../../core/access/address.ts";
import type { Instance } from "../../../core/apps/instance.ts";
import type { Storage } from "../../../core/storage/library.ts";
import { filesUnder, pathMatcher } from "../../../core/storage/wildcards.ts";
import { metadataIn, metadataOf } from "../../../media/flv/data_message.ts";
import type { AscToServer } from "../../bridge/asc_messages.ts";
import type { Handlers } from "../../bridge/channel.ts";

/** A script that is told that a publisher has stopped goes on to measure or copy the recording in the same call. */
export async function recordingsFinished({ recordings }: Storage): Promise<void> {
  await Promise.all([...recordings.values()].filter(({ isActive }) => !isActive).map(({ done }) => done));
}

/** What a script asks of an instance's recorded streams. */
export function clipRequests(
  instance: Instance,
  quota: Quota,
): Pick<Handlers<AscToServer>, "measure" | "clearStreams"> {
  const { library } = instance.application;
  return {
    async measure({ stream, virtualKey, what }) {
      const address = { ...addressInInstance(instance.folders, stream), virtualKey };
      const release = quota.take();
      try {
        await recordingsFinished(library.storage);
        if (what === "length") return await library.lengthOf(address);
        if (what === "metadata") return liveMetadata(instance, address) ?? await fileMetadata(instance, address);
        const path = await library.find(address);
        return path === undefined ? 0 : (await Deno.stat(path)).size;
      } finally {
        release();
      }
    },
    async clearStreams({ pattern, isLiteral }) {
      await recordingsFinished(library.storage);
      let isComplete = true;
      for (const path of await matchingFiles(instance, pattern, isLiteral)) {
        const isGone = !library.storage.recordings.has(path) && await Deno.remove(path).then(() => true, () => false);
        isComplete &&= isGone;
      }
      return isComplete;
    },
  };
}

function liveMetadata({ streams }: Instance, { key }: StreamAddress): AmfObject | undefined {
  return streams.find(key)?.headers.map(metadataIn).find(Boolean);
}

async function fileMetadata({ application: { library } }: Instance, address: StreamAddress): Promise<unknown> {
  const open = await library.locate(address);
  await using clip = await open?.().catch(() => undefined);
  return clip?.metadata && metadataOf(clip.metadata);
}

/** Only where the instance may record: never in a folder that all instances read from. */
async function matchingFiles(instance: Instance, pattern: string, isLiteral: boolean): Promise<string[]> {
  const [, format = "flv", path] = /^\/*(?:(flv|mp3|mp4):)?(.*)$/is.exec(pattern)!;
  const extensions = format.toLowerCase() === "mp4" ? MP4_EXTENSIONS : [`.${format.toLowerCase()}`];
  const nameAt = path.lastIndexOf("/") + 1;
  const unused = addressInInstance(instance.folders, path.slice(0, nameAt) + crypto.randomUUID());
  const folder = dirname(await instance.application.library.recordingPath(unused));
  const name = path.slice(nameAt).normalize();
  const matches = isLiteral ? (stem: string) => stem.normalize() === name : pathMatcher(name || "/");
  return (await filesUnder(folder))
    .filter((file) => {
      const extension = extname(file);
      return extensions.includes(extension.toLowerCase()) &&
        (matches(file.slice(0, -extension.length)) || matches(file));
    })
    .map((file) => join(folder, file));
}
