/** Counts by reason. Only the reasons that have occurred are listed. */
export type Counts = Record<string, number>;

export function count(counts: Counts, reason: string, amount = 1): void {
  counts[reason] = (counts[reason] ?? 0) + amount;
}
