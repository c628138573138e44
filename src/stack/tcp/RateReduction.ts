/**
 * Proportional rate reduction (RFC 6937): during a recovery, data leaves only in return for data that has arrived. So
 * the flight shrinks smoothly to the new threshold, and a path that drops most of it is not sent more than it takes.
 */
export class RateReduction {
  readonly #flight: number;
  #delivered = 0;
  #sent = 0;
  /** What may be sent beyond that, to refill a flight that has fallen below the threshold. */
  #extra = 0;

  /** `flight` is what was outstanding when the loss was found. */
  constructor(flight: number) {
    this.#flight = Math.max(1, flight);
  }

  /** `extra` is a segment if the ACK has moved on and shown no new loss, and else 0. */
  delivered(bytes: number, extra: number): void {
    this.#delivered += bytes;
    this.#extra += extra;
  }

  sent(bytes: number): void {
    this.#sent += bytes;
  }

  /** The bytes that may leave now, with `pipe` in the network. */
  allowance(pipe: number, threshold: number): number {
    if (pipe > threshold) return Math.ceil((this.#delivered * threshold) / this.#flight) - this.#sent;
    return Math.min(threshold - pipe, this.#delivered + this.#extra - this.#sent);
  }
}
