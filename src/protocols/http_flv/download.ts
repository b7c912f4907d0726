import { concatBytes } from "../../base/bytes.ts";
import type { FileSource } from "../../core/playback/playlist.ts";
import type { Clip } from "../../core/storage/clips.ts";
import { makeMetadata, metadataOf } from "../../media/flv/data_message.ts";
import { encodeFileHeader, encodeTags } from "../../media/flv/tags.ts";
import { readSections, type Survey } from "../../media/survey.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { parseRange } from "../../net/http/message.ts";
import { FilePlans, type Plan } from "../common/file_plans.ts";
import { fileToken } from "../common/file_token.ts";
import { FLV_TYPE } from "./stream.ts";

/** A longer file lists only some of its keyframes, so that a player need not load megabytes before the first. */
const MAX_LISTED_KEYFRAMES = 10_000;

/** A file of any format, laid out as FLV. */
interface Layout extends Plan {
  /** The file header and the metadata, whose index is what players seek by. */
  readonly head: Uint8Array;
  readonly survey: Survey;
}

/** Serves files as FLV with a length, an index and byte ranges, which is what a player needs to seek. */
export class FlvDownloads {
  readonly #layouts = new FilePlans(layOut);

  close(): void {
    this.#layouts.close();
  }

  /** `signal` cuts the response short. Rejects with a `Refusal`. */
  async serve(exchange: Exchange, source: FileSource, clip: Clip, signal: AbortSignal): Promise<void> {
    const { head, survey } = await this.#layouts.of(clip).catch((error) => Promise.reject(source.refusalFor(error)));
    const sizeBytes = head.length + survey.sizeBytes;
    const tag = `"${fileToken(clip)}"`;
    const isSameFile = (exchange.header("if-range") ?? tag) === tag;
    const range = isSameFile ? parseRange(exchange.header("range"), sizeBytes) : undefined;
    if (range === "unsatisfiable") {
      return exchange.refuse(416, "The range is outside the file.", { "Content-Range": `bytes */${sizeBytes}` });
    }
    const { start, end } = range ?? { start: 0, end: sizeBytes };
    exchange.open(range ? 206 : 200, {
      "Content-Type": FLV_TYPE,
      "Cache-Control": "private, no-cache",
      "Accept-Ranges": "bytes",
      ETag: tag,
      ...range ? { "Content-Range": `bytes ${start}-${end - 1}/${sizeBytes}` } : {},
    }, end - start);
    if (!exchange.wantsBody) return;

    const { sections } = survey;
    const first = Math.max(0, sections.findLastIndex(({ offset }) => head.length + offset <= start));
    let offset = head.length + sections[first].offset;
    let positionMs = sections[first].timeMs;
    const stop = () => exchange.abort();
    signal.addEventListener("abort", stop);
    source.report?.("play", positionMs);
    try {
      exchange.write(head.subarray(start, end));
      for await (const packets of readSections(clip, survey, first, sections.length)) {
        await exchange.outbox.drained();
        if (offset >= end || signal.aborted || exchange.signal.aborted) break;
        const tags = encodeTags(packets);
        exchange.write(tags.subarray(Math.max(0, start - offset), end - offset));
        offset += tags.length;
        positionMs = packets.at(-1)?.timeMs ?? positionMs;
      }
      if (offset < end) stop();
      await exchange.outbox.drained();
    } catch (error) {
      throw source.refusalFor(error);
    } finally {
      signal.removeEventListener("abort", stop);
      source.report?.("stop", positionMs);
    }
  }
}

function layOut({ metadata }: Clip, survey: Survey): Layout {
  const [hasAudio, hasVideo] = [survey.spans.audio.length > 0, survey.spans.video.length > 0];
  const stride = Math.ceil(survey.sections.length / MAX_LISTED_KEYFRAMES);
  // The first entry stands for the sequence headers, as in other tools' files, and mpegts.js passes over it.
  const listed = survey.sections.filter((_, at) => at === 0 || (at - 1) % stride === 0);
  const encode = (headBytes: number) => {
    const fields = {
      ...metadata && metadataOf(metadata),
      hasAudio,
      hasVideo,
      filesize: headBytes + survey.sizeBytes,
      keyframes: {
        times: listed.map(({ timeMs }) => timeMs / 1000),
        filepositions: listed.map(({ offset }) => headBytes + offset),
      },
    };
    return concatBytes([encodeFileHeader(hasAudio, hasVideo), encodeTags([makeMetadata(fields)])]);
  };
  // An AMF number has a fixed size, so a first encoding tells how long the head will be.
  const head = encode(encode(0).length);
  return { head, survey, memoryBytes: head.length + survey.memoryBytes };
}
