/** What has a place in a `TurnOrder`. */
export interface InTurn<T> {
  previous?: T;
  next?: T;
}

/** A ring, in which sending the first to the back changes one field. Reordering a `Map` would allocate each time. */
export class TurnOrder<T extends InTurn<T>> {
  first: T | undefined;

  /** Puts it at the back. */
  add(member: T): void {
    const first = this.first ??= member;
    const last = first.previous ?? member;
    member.previous = last;
    member.next = first;
    last.next = first.previous = member;
  }

  remove(member: T): void {
    const { previous, next } = member;
    previous!.next = next;
    next!.previous = previous;
    if (this.first === member) this.first = next === member ? undefined : next;
    member.previous = member.next = undefined;
  }

  /** Sends the first to the back. */
  rotate(): void {
    this.first = this.first?.next;
  }
}
