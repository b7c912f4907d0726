import type { AmfObject } from "../../base/amf/values.ts";
import type { Packet } from "../../media/packet.ts";
import { FlvRecordingFile } from "./flv_recording_file.ts";
import { Mp4RecordingFile } from "./mp4_recording_file.ts";

/** A file that is being recorded to. Between calls it is always a file that plays. */
export interface RecordingFile {
  readonly sizeBytes: number;
  /** The time at which more media may follow. */
  readonly endMs: number;
  /** Takes the publisher's `onMetaData`, if the format has a place for it. */
  setMetadata?(fields: AmfObject): void;
  /** If this rejects, the file still holds all that earlier calls wrote. */
  write(packets: readonly Packet[]): Promise<void>;
  /** Completes the file, and closes it. */
  finish(): Promise<void>;
}

/** `create` replaces a file once there is something to write. `append` continues one, or creates it. */
type RecordingFormat = Record<
  "create" | "append",
  (path: string, warn: (problem: string) => void) => Promise<RecordingFile>
>;

export const RECORDING_FORMATS: Readonly<Record<"flv" | "mp4", RecordingFormat>> = {
  flv: FlvRecordingFile,
  mp4: Mp4RecordingFile,
};
