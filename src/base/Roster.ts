/**
 * A collection for objects that come and go quickly. A Set or a Map would keep each of them until the next full
 * collection, since V8 links every table that it has outgrown to the next, and does not empty it.
 */
export class Roster<Member extends object> {
  readonly #members: (Member | null)[] = [];
  readonly #free: number[] = [];

  get size(): number {
    return this.#members.length - this.#free.length;
  }

  /** Returns the ticket by which it is removed. */
  add(member: Member): number {
    const ticket = this.#free.pop() ?? this.#members.length;
    this.#members[ticket] = member;
    return ticket;
  }

  /** Does nothing unless the ticket is still the member's. */
  remove(member: Member, ticket: number): void {
    if (ticket < 0 || this.#members[ticket] !== member) return;
    this.#members[ticket] = null;
    this.#free.push(ticket);
  }

  /** A snapshot, in no order. */
  list(): Member[] {
    return this.#members.filter((member) => member !== null);
  }
}
