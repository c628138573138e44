/**
 * Proportional rate reduction (RFC 6937). During recovery, data is sent only in proportion to the data that the peer
 * has received. The amount in flight thus shrinks smoothly to the new threshold, and a path that drops most packets is
 * not sent more than it delivers.
 */
export class RateReduction {
  readonly #flight: number;
  #delivered = 0;
  #sent = 0;
  /** The bytes that may be sent in addition to those delivered, while the amount in flight is below the threshold. */
  #extra = 0;

  /** `flight` is the number of bytes that were outstanding when the loss was detected. */
  constructor(flight: number) {
    this.#flight = Math.max(1, flight);
  }

  /** Records delivered bytes. `extra` is one MSS if the ACK advanced and showed no new loss, and otherwise 0. */
  delivered(bytes: number, extra: number): void {
    this.#delivered += bytes;
    this.#extra += extra;
  }

  sent(bytes: number): void {
    this.#sent += bytes;
  }

  /** Returns the bytes that may be sent now, given that `pipe` bytes are in the network. */
  allowance(pipe: number, threshold: number): number {
    if (pipe > threshold) return Math.ceil((this.#delivered * threshold) / this.#flight) - this.#sent;
    return Math.min(threshold - pipe, this.#delivered + this.#extra - this.#sent);
  }
}
