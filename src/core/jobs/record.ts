import { memory } from "../../base/memory_budget.ts";
import { Refusal } from "../../base/refusal.ts";
import { systemReason } from "../../config/text_file.ts";
import { quote } from "../../log/log.ts";
import { MediaError } from "../../media/media_file.ts";
import type { StreamAddress } from "../access/address.ts";
import type { Caller } from "../access/plugins.ts";
import type { ClientFacts } from "../events/events.ts";
import { RECORDING_FORMATS } from "../recording/formats.ts";
import { Recorder } from "../recording/recorder.ts";
import { converted } from "../renditions/conversions.ts";
import type { JobContext, JobPlan, JobScope, RecordMode } from "./job_plan.ts";

/**
 * Records a stream until its publisher has gone for good. A stream has one recording in each format, and one that is under
 * way goes on whatever `mode` says: otherwise an encoder that reconnects would overwrite what it had just recorded.
 * `client` is the publisher, if that is who asks. Throws a `Refusal` where the application allows no recording.
 */
export function recordPlan(
  scope: JobScope,
  address: StreamAddress,
  mode: RecordMode,
  client?: ClientFacts & Caller,
): JobPlan {
  const { application: { library, plugins, settings }, events, log } = scope;
  if (!settings.allowRecord) throw new Refusal("denied", "This application does not allow recording.");
  const formatOf = ({ format }: StreamAddress) => format === "mp4" && client === undefined ? "mp4" : "flv";
  const name = quote(address.key);
  const recorder = new Recorder(settings.recording);

  async function record({ job, signal }: JobContext): Promise<void> {
    const target = await plugins.authorize("record", address, client);
    const format = formatOf(target);
    const path = await library.recordingPath(target, format === "mp4");
    const { recordings } = library.storage;
    for (let other; (other = recordings.get(path));) {
      if (other.isActive) throw new Refusal("failed", "another stream is being recorded to that file");
      await other.done;
    }
    recordings.set(path, job);
    using cleanUps = new DisposableStack();
    cleanUps.defer(() => void recordings.delete(path));
    const isOverwrite = mode === "record" && await Deno.stat(path).then(() => true, () => false);
    const warn = (problem: string) => log.warning(`The recording of ${name}: ${problem}`);
    const file = await RECORDING_FORMATS[format][mode === "append" ? "append" : "create"](path, warn);
    log.info(`Recording ${name}`);
    job.set("running");
    const startedAt = new Date();
    events.emit({ type: "record", client, address });
    const limit = await recorder.writeTo(file, isOverwrite, signal).finally(() => {
      events.emit({ type: "recordstop", client, address, startedAt });
      return file.finish();
    });
    if (limit !== undefined) log.warning(`The recording of ${name} has reached its ${limit}`);
  }

  async function run(context: JobContext): Promise<void> {
    const { job, signal } = context;
    const stream = format === "mp4" ? converted(context.stream, "aac") : context.stream;
    const unwatch = stream.watch((event) => event === "publisher-gone" && job.stop());
    const detach = () => {
      stream.unsubscribe(recorder);
      unwatch();
      recorder.flush();
    };
    // It subscribes before the file is open, so that no frame is missed meanwhile.
    stream.subscribe(recorder);
    memory.add(recorder);
    signal.addEventListener("abort", detach);
    try {
      await record(context);
      log.info(`Finished recording ${name}`);
    } catch (error) {
      const cause = error instanceof Refusal || error instanceof MediaError ? error.message : systemReason(error);
      throw new Refusal(error instanceof Refusal ? error.reason : "failed", cause);
    } finally {
      detach();
      memory.remove(recorder);
      recorder.close();
    }
  }

  const format = formatOf(address);
  return { kind: "record", slot: `record ${format}`, identity: format, format, run, flush: () => recorder.flush() };
}
