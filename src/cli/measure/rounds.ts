/**
 * Runs measurements in paired rounds, in which every subject (a program that is measured) takes a turn, and formats the
 * results.
 */

/** The results of one measurement, by name. */
export type Figures = Record<string, number>;
/** The values from all rounds, indexed by the subject's name and then by the figure's name. */
export type Samples = Record<string, Record<string, number[]>>;

/**
 * Measures the subjects in turn in each round, and reverses their order in every other round, so that changes in the
 * machine's load affect all subjects alike. `watch` is called with null before each measurement, and with the figures
 * after it.
 */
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

/** Formats a value with three significant digits, or as a whole number if it rounds to 1,000 or more. */
export function figure(value: number): string {
  return value >= 999.5 ? Math.round(value).toLocaleString('en-US') : value === 0 ? '0' : value.toPrecision(3);
}

/**
 * Divides `ours` by `theirs` round by round, and formats the median and the range of those ratios. If the range
 * includes 1, the result is marked as within noise.
 */
export function pairedRatio(ours: number[], theirs: number[]): string {
  const ratios = ours.map((value, round) => value / theirs[round]);
  const [middle, least, most] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map((r) => r.toFixed(2));
  if (ratios.length === 1) return middle;
  return `${middle} (${least}–${most})${Number(least) <= 1 && Number(most) >= 1 ? ', within noise' : ''}`;
}
