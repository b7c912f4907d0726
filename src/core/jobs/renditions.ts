/** The job that groups streams or files as the renditions of one, and jobs that work on a rendition. */

import { aborted } from "../../base/timers.ts";
import { quote } from "../../log/log.ts";
import { addressInInstance } from "../access/address.ts";
import type { Subscriber } from "../live/fan_out.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { MAX_RENDITIONS } from "../renditions/ladder.ts";
import { renditionsOf } from "../renditions/renditions.ts";
import type { JobContext, JobPlan } from "./job_plan.ts";

/** How often a job that works on a rendition looks whether there is such a rendition. */
const CHECK_EVERY_MS = 3000;

/**
 * Offers streams that are encoded elsewhere, or files, as renditions. Unless the stream has a publisher of its own or is in
 * the list itself, it shows the first of them that is on air. Throws a `TypeError` or a `Refusal` for a bad list.
 */
export function renditionsPlan(key: string, names: readonly string[]): JobPlan {
  if (names.length === 0 || names.length > MAX_RENDITIONS) {
    throw new TypeError(`renditions takes a list of 1 to ${MAX_RENDITIONS} names`);
  }
  const isOther = (name: string) => addressInInstance([], name).key !== key;
  const others = names.filter(isOther);

  async function run({ scope, stream, job, signal }: JobContext): Promise<void> {
    using cleanUps = new DisposableStack();
    const hasOwnPublisher = !names.every(isOther) || stream.publisherId !== undefined;
    let feed: Feed | undefined;
    const steer = () => {
      const best = members.find((member) => member.stream.isOnAir)?.stream;
      job.set(best === undefined ? "waiting" : "running");
      const isTaken = stream.isLive && !feed?.isActive;
      if (hasOwnPublisher || isTaken || (feed?.isActive && feed.from === best)) return;
      // The new feed starts first, so that the stream stays on air.
      const former = feed;
      feed = best && new Feed(best, stream, former?.isActive ?? false);
      former?.stop();
    };
    const members = others.map((name) => {
      const address = addressInInstance(scope.folders, name);
      const member = scope.streams.openToPlay(address.key);
      cleanUps.defer(member.watch(steer));
      const isListed = () => member.isOnAir && !(feed?.isActive && feed.from === member);
      return { name: address.key, stream: member, address, isListed };
    });
    cleanUps.defer(() => feed?.stop());
    cleanUps.defer(renditionsOf(stream).offer(members));
    // A job that this one replaces is stopped only after this one has started, and may be the stream's publisher.
    cleanUps.defer(
      stream.watch((event) => event === "publisher-gone" && queueMicrotask(() => signal.aborted || steer())),
    );
    steer();
    await aborted(signal);
  }
  const sourceKeys = new Set(others.map((name) => addressInInstance([], name).key));
  return { kind: "renditions", slot: "renditions", identity: JSON.stringify(names), sourceKeys, run };
}

/** Publishes one stream under the name of another. */
class Feed {
  isActive = true;
  readonly stop: () => void;

  constructor(readonly from: LiveStream, to: LiveStream, startsAtNextKeyframe: boolean) {
    const seize = () => to.seize({ isServer: true, displaced: () => isRestarting || this.stop() });
    let isRestarting = false;
    const subscriber: Subscriber = {
      backlogBytes: 0,
      send: ({ content }) => content.forEach((packet) => publication.write(packet)),
      failed: () => this.stop(),
      restarted() {
        isRestarting = true;
        publication = seize();
        isRestarting = false;
      },
    };
    let publication = seize();
    this.stop = () => {
      this.isActive = false;
      from.unsubscribe(subscriber);
      publication.end("stopped");
    };
    from.subscribe(subscriber, startsAtNextKeyframe ? Infinity : undefined);
  }
}

/** Makes a recording or a push take one rendition of its stream. It waits while there is no such rendition. */
export function onRendition(plan: JobPlan, name: string | undefined): JobPlan {
  if (name === undefined) return plan;
  async function run(context: JobContext): Promise<void> {
    const source = context.stream;
    const stream = renditionsOf(source).open(name!);
    using cleanUps = new DisposableStack();
    cleanUps.defer(stream.watch(() => {}));
    const timer = setInterval(() => {
      const { names } = renditionsOf(source);
      if (source.tracks.length === 0 || names.includes(name!)) return;
      const text = `a ${plan.kind} job waits for the rendition ${quote(name!)}, and there are only ${
        names.join(", ")
      }.`;
      source.notices.add(`no-rendition for ${plan.kind}`, text);
    }, CHECK_EVERY_MS);
    cleanUps.defer(() => clearInterval(timer));
    // A recording ends with the broadcast, even if its rendition never came.
    const isOver = (event: string) => event === "publisher-gone" && plan.kind === "record" && !stream.isOnAir;
    cleanUps.defer(source.watch((event) => isOver(event) && context.job.stop()));
    await plan.run({ ...context, stream });
  }
  // A recording that is under way is never replaced, so one of another rendition fails for want of the file.
  const slot = plan.kind === "record" ? `${plan.slot} ${name}` : plan.slot;
  return { ...plan, slot, identity: `${plan.identity} ${name}`, run };
}
