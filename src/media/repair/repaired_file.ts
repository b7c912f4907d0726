import { Intake } from "../intake.ts";
import type { ByteSource, MediaCursor, MediaFile } from "../media_file.ts";
import { headerKey, isSameFormat, type Packet } from "../packet.ts";
import type { Notify } from "./findings.ts";
import { headerFor, type Learned } from "./track_repair.ts";

/** How many places of a file are read before its index is trusted to describe its frames. */
const PROBED_PLACES = 5;
/** A file whose first picture is further in than this is taken as it is. */
const MAX_OPENING_READS = 4;

/** What the first frames of a file show. */
interface Opening {
  readonly headers: readonly Packet[];
  readonly learned: readonly Learned[];
}

/** Passes all that is read from a file through an `Intake`. All of the file's viewers share one. */
export class RepairedFile {
  readonly #file: MediaFile;
  readonly #notify: Notify;
  #opening: Opening | undefined;
  #needsRepair: boolean | undefined;

  constructor(file: MediaFile, notify: Notify) {
    this.#file = file;
    this.#notify = notify;
    this.#tellWarnings();
  }

  async seek(source: ByteSource, timeMs: number): Promise<MediaCursor> {
    const cursor = await this.#file.seek(source, timeMs);
    return this.#repaired(source, cursor, await this.#learnedBefore(source, cursor));
  }

  #repaired(source: ByteSource, cursor: MediaCursor, learned: readonly Learned[]): MediaCursor {
    const intake = new Intake("file", this.#notify);
    const headers = open(intake, cursor, learned);
    const read = async (aboutBytes?: number): Promise<Packet[]> => {
      while (true) {
        const packets = await cursor.read(aboutBytes);
        this.#tellWarnings();
        if (packets.length === 0) return intake.flush();
        const accepted = intake.acceptBlock(packets);
        if (accepted.length > 0) return accepted;
      }
    };
    // Skimmed frames have no bytes to repair, so their sizes and flags are right only in a file that needs no repair.
    const skim = async (): Promise<Packet[]> => {
      this.#needsRepair ??= await this.#probe(source);
      return this.#needsRepair ? read() : cursor.skim!();
    };
    return {
      startMs: cursor.startMs,
      headers,
      read,
      withExtraTracks: cursor.withExtraTracks && (() => this.#repaired(source, cursor.withExtraTracks!(), learned)),
      skim: cursor.skim && skim,
    };
  }

  /** A file whose index does not follow the frames may have its true parameter sets in its first frame alone. */
  async #learnedBefore(source: ByteSource, cursor: MediaCursor): Promise<readonly Learned[]> {
    if (cursor.learned !== undefined || cursor.startMs === 0 || cursor.headers.length === 0) {
      return cursor.learned ?? [];
    }
    const opening = this.#opening ??= await this.#readOpening(source);
    const isSame = opening.headers.every(({ track }, at) => isSameFormat(track, cursor.headers[at]?.track));
    return isSame ? opening.learned : [];
  }

  async #readOpening(source: ByteSource): Promise<Opening> {
    const cursor = await this.#file.seek(source, 0);
    const intake = new Intake("index", this.#notify);
    open(intake, cursor, []);
    const missing = new Set(cursor.headers.map(({ track }) => track.kind));
    for (let reads = 0; reads < MAX_OPENING_READS && missing.size > 0; reads++) {
      for (const packet of await cursor.read()) {
        if (!missing.has(packet.track.kind)) continue;
        if (intake.accept(packet).some(({ isKeyframe }) => isKeyframe)) missing.delete(packet.track.kind);
      }
    }
    return { headers: cursor.headers, learned: intake.learned };
  }

  async #probe(source: ByteSource): Promise<boolean> {
    for (let place = 0; place < PROBED_PLACES; place++) {
      const cursor = await this.#file.seek(source, this.#file.durationMs * place / (PROBED_PLACES - 1));
      const intake = new Intake("file", this.#notify);
      open(intake, cursor, await this.#learnedBefore(source, cursor));
      intake.acceptBlock(await cursor.read());
      if (intake.hasRepaired) return true;
    }
    return false;
  }

  #tellWarnings(): void {
    const { warning, damage } = this.#file;
    if (warning !== undefined) this.#notify("file-incomplete", warning);
    if (damage !== undefined) this.#notify("file-damaged", damage);
  }
}

/** Brings an intake to where the cursor starts, and gives the sequence headers in force there. */
function open(intake: Intake, { headers, startMs }: MediaCursor, learned: readonly Learned[]): Packet[] {
  const accepted = headers.flatMap((header) => intake.accept(header)).filter(({ role }) => role !== "frame");
  accepted.push(...intake.flush().filter(({ role }) => role !== "frame"));
  const modelFor = (header: Packet) => headers.find((own) => headerKey(own) === headerKey(header)) ?? header;
  const all = [
    ...accepted,
    ...intake.resume(learned, startMs).map((header) => headerFor(header.track, modelFor(header))),
  ];
  return [...new Map(all.map((header) => [headerKey(header), header])).values()];
}
