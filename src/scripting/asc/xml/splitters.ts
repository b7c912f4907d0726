import { tokenAt } from "./tokens.ts";

/** Cuts the text of a socket into messages. */
export interface Splitter {
  /** The length of the incomplete message that is being held. */
  readonly heldChars: number;
  /** The other side has ended the conversation, or sent what is not XML. */
  readonly isOver: boolean;
  /** Returns the messages that this text completes. */
  push(text: string): string[];
}

/** Splits messages that each end with a zero byte. */
export class ZeroSplitter implements Splitter {
  readonly isOver = false;
  #held = "";

  get heldChars(): number {
    return this.#held.length;
  }

  push(text: string): string[] {
    const messages = (this.#held + text).split("\0");
    this.#held = messages.pop()!;
    return messages;
  }
}

const STREAM_TAG = /^(stream|flash):stream$/;

/**
 * Splits one endless document, as in XMPP. The messages are its opening and closing tags, and each element between
 * them.
 */
export class FragmentSplitter implements Splitter {
  isOver = false;
  #held = "";
  #readChars = 0;
  #depth = 0;

  get heldChars(): number {
    return this.#held.length;
  }

  push(text: string): string[] {
    const messages: string[] = [];
    this.#held += text;
    while (!this.isOver && this.#readChars < this.#held.length) {
      const token = tokenAt(this.#held, this.#readChars);
      if (token.kind === "mistake") {
        this.isOver = !token.isCut;
        break;
      }
      this.#readChars = token.end;
      if (token.kind === "open" && !STREAM_TAG.test(token.name)) this.#depth++;
      else if (token.kind === "close") this.isOver = --this.#depth < 0;
      if (this.#depth > 0) continue;
      if ("name" in token) messages.push(this.#held.slice(0, token.end));
      this.#held = this.#held.slice(token.end);
      this.#readChars = 0;
    }
    return messages;
  }
}
