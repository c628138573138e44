/**
 * An unordered collection for short-lived objects, such as sockets. It takes the place of a Set or a Map, which would
 * keep each object alive until the next full garbage collection: V8 links each hash table that it has outgrown to the
 * next table, and does not empty the old one. The objects then reach V8's old generation, which halves the rate of new
 * connections.
 */
export class Roster<Member extends object> {
  readonly #members: (Member | null)[] = [];
  readonly #free: number[] = [];

  get size(): number {
    return this.#members.length - this.#free.length;
  }

  /** Adds a member, and returns the ticket that `remove` needs. */
  add(member: Member): number {
    const ticket = this.#free.pop() ?? this.#members.length;
    this.#members[ticket] = member;
    return ticket;
  }

  /** Removes a member. The call does nothing if `ticket` does not belong to that member. */
  remove(member: Member, ticket: number): void {
    if (ticket < 0 || this.#members[ticket] !== member) return;
    this.#members[ticket] = null;
    this.#free.push(ticket);
  }

  /** Returns a snapshot of the members, in no particular order. */
  list(): Member[] {
    return this.#members.filter((member) => member !== null);
  }
}
