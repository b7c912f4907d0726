/** What a client might say after the handshake: real commands, with any arguments and in any order. */

import { encodeAmf0 } from "../../src/base/amf/amf0_encoder.ts";
import { flvBodyOf } from "../../src/media/flv/muxer.ts";
import { TAG_TYPE } from "../../src/media/flv/tags.ts";
import type { Packet } from "../../src/media/packet.ts";
import { commandMessage } from "../../src/protocols/rtmp/wire/command.ts";
import { controlMessage, UserControl, userControlMessage } from "../../src/protocols/rtmp/wire/control.ts";
import { type Message, MessageType } from "../../src/protocols/rtmp/wire/message.ts";
import { sharedObjectMessage } from "../../src/protocols/rtmp/wire/shared_object.ts";
import { EDGES, mutateText, rarelyMutate } from "./mutate.ts";
import type { Random } from "./random.ts";
import { anyNumber, anySharedObjectMessage, anyValue, ODD_WORDS } from "./values.ts";

/** Few, so that clients meet on them. The files are those that the fuzzed server starts with. */
const STREAM_NAMES = ["a", "a", "b", "file", "mp4:file.mp4", "mp3:file", "a?tracks=all"];
const CONNECT_FIELDS =
  "app tcUrl swfUrl pageUrl flashVer objectEncoding fourCcList videoFourCcInfoMap audioFourCcInfoMap capsEx".split(" ");
const QUERY = "?key=a&expires=1&sig=b?authmod=adobe&user=a&challenge=b&response=c&opaque=d";
const TRANSITIONS = ["switch", "swap", "append", "reset", "stop", "resume"];
const DATA_METHODS = ["@setDataFrame", "@clearDataFrame", "onMetaData", "onCuePoint", "|RtmpSampleAccess"];

export class RtmpInputs {
  readonly #random: Random;
  readonly #streams: readonly (readonly Packet[])[];
  readonly #encoding: 0 | 3;
  #timeMs = 0;

  constructor(random: Random, streams: readonly (readonly Packet[])[]) {
    this.#random = random;
    this.#streams = streams;
    this.#encoding = random.pick([0, 3]);
  }

  connect(application: string): Message {
    const random = this.#random;
    const app = application + (random.oneIn(10) ? mutateText(QUERY, random, ODD_WORDS) : "");
    const object: Record<string, unknown> = { app, tcUrl: `rtmp://localhost/${app}`, objectEncoding: this.#encoding };
    if (random.oneIn(4)) object[random.pick(CONNECT_FIELDS)] = anyValue(random);
    return commandMessage(0, {
      name: "connect",
      transactionId: 1,
      object,
      args: random.some(2, () => anyValue(random)),
    });
  }

  /** One thing that a client does, which may take several messages. */
  step(): Message[] {
    const random = this.#random;
    const messages = random.pick<() => Message[]>([
      () => [this.#streamCommand()],
      () => [this.#streamCommand()],
      () => [this.#connectionCommand()],
      () => [this.#publish(), ...this.media()],
      () => this.media(),
      () => [this.#data()],
      () => [sharedObjectMessage(anySharedObjectMessage(random), this.#encoding)],
      () => [userControlMessage(UserControl.bufferLength, this.#streamId(), random.pick(EDGES))],
      () => [controlMessage(MessageType.abort + random.below(5), random.pick(EDGES))],
    ])();
    if (!random.oneIn(20)) return messages;
    return messages.map((message) => ({ ...message, payload: rarelyMutate(message.payload, random, 2) }));
  }

  /** A real stream's start, with a few packets damaged, left out or at another time. */
  media(streamId = this.#streamId()): Message[] {
    const random = this.#random;
    const startMs = this.#timeMs;
    this.#timeMs += random.pick([0, 1200, 1200, 5000, random.pick(EDGES)]);
    return random.pick(this.#streams).filter(() => !random.oneIn(30)).map((packet) => ({
      type: TAG_TYPE[packet.track.kind],
      streamId,
      timeMs: random.oneIn(60) ? random.pick(EDGES) : startMs + packet.timeMs,
      payload: rarelyMutate(flvBodyOf(packet), random, 20),
    }));
  }

  #publish(): Message {
    return this.#command(this.#streamId(), "publish", this.#name(), this.#random.pick(["live", "record", "append"]));
  }

  #streamCommand(): Message {
    const random = this.#random;
    const [number, flag] = [() => anyNumber(random), () => random.oneIn(2)];
    const names = { streamName: this.#name(), oldStreamName: this.#name() };
    const [name, ...args] = random.pick<[string, ...unknown[]]>([
      ["play", this.#name()],
      ["play", this.#name(), number(), number(), flag()],
      ["play2", { ...names, transition: random.pick(TRANSITIONS), start: number(), len: number(), offset: number() }],
      ["seek", number()],
      [random.pick(["pause", "pauseRaw"]), flag(), number()],
      [random.pick(["receiveAudio", "receiveVideo"]), flag()],
      [random.pick(["closeStream", "play", "publish"]), false],
    ]);
    return this.#command(this.#streamId(), name, ...args);
  }

  #connectionCommand(): Message {
    const random = this.#random;
    const [name, ...args] = random.pick<[string, ...unknown[]]>([
      ["createStream"],
      ["deleteStream", this.#streamId()],
      [random.pick(["releaseStream", "FCPublish", "FCUnpublish", "FCSubscribe", "getStreamLength"]), this.#name()],
      [random.pick(["checkBandwidth", "_checkbw", "connect", "close", "onStatus", "_result", "_error"]), {}],
      [random.pick(["echo", "keep"]), anyValue(random)],
      [random.pick(ODD_WORDS)],
    ]);
    return this.#command(0, name, ...args);
  }

  #command(streamId: number, name: string, ...usual: unknown[]): Message {
    const random = this.#random;
    const args = usual.map((value) => random.oneIn(8) ? anyValue(random) : value);
    const transactionId = random.oneIn(10) ? anyNumber(random) : random.below(4);
    return commandMessage(streamId, { name, transactionId, object: null, args }, this.#encoding);
  }

  #data(): Message {
    const random = this.#random;
    const methods = [random.pick(DATA_METHODS), ...random.some(1, () => random.pick(DATA_METHODS))];
    const payload = encodeAmf0([...methods, anyValue(random)]);
    const type = random.pick([MessageType.data, MessageType.dataAmf3]);
    return { type, streamId: this.#streamId(), timeMs: this.#timeMs, payload };
  }

  #name(): string {
    return this.#random.pick(this.#random.oneIn(8) ? ODD_WORDS : STREAM_NAMES);
  }

  #streamId(): number {
    return this.#random.pick(this.#random.oneIn(10) ? EDGES : [1, 1, 1, 2]) >>> 0;
  }
}
