/** Paired rounds, and how their figures are told. */

export type Figures = Record<string, number>;
/** Every round's value, by subject and then by figure. */
export type Samples = Record<string, Record<string, number[]>>;

/** Measures the subjects in turn, round after round, so that the machine's moods fall on all alike. */
export async function interleave<Subject extends { name: string }>(
  subjects: Subject[],
  rounds: number,
  measures: ((subject: Subject) => Promise<Figures>)[],
  watch: (step: string, figures: Figures | null) => void,
): Promise<Samples> {
  const samples: Samples = Object.fromEntries(subjects.map(({ name }) => [name, {}]));
  for (let round = 0; round < rounds; round++) {
    for (const measure of measures) {
      for (const subject of round % 2 === 0 ? subjects : subjects.toReversed()) {
        const step = `Round ${round + 1} of ${rounds}, ${subject.name}`;
        watch(step, null);
        const figures = await measure(subject);
        watch(step, figures);
        for (const [key, value] of Object.entries(figures)) {
          samples[subject.name][key] = [...(samples[subject.name][key] ?? []), Number(value.toPrecision(4))];
        }
      }
    }
  }
  return samples;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Three significant digits. */
export function figure(value: number): string {
  return value >= 999.5 ? Math.round(value).toLocaleString('en-US') : value === 0 ? '0' : value.toPrecision(3);
}

/** The median of the ratios within a round, and their range. Where that covers 1, neither is ahead. */
export function pairedRatio(ours: number[], theirs: number[]): string {
  const ratios = ours.map((value, round) => value / theirs[round]);
  const [middle, least, most] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map((r) => r.toFixed(2));
  if (ratios.length === 1) return middle;
  return `${middle} (${least}–${most})${Number(least) <= 1 && Number(most) >= 1 ? ', within noise' : ''}`;
}
