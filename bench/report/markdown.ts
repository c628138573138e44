/** Samples as Markdown tables. */
import { figure, median, pairedRatio, type Samples } from '../lab.js';

/** Each figure's key, with its heading. */
export type Columns = Record<string, string>;

export function markdown(heading: string[], rows: string[][]): string {
  if (rows.length === 0) return '';
  const rule = heading.map((_, column) => (column === 0 ? '---' : '---:'));
  return [heading, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export const medianText = (values: number[] | undefined) => (values === undefined ? '' : figure(median(values)));

/** Empty unless both have the figure in every round. A round in which the peer carried nothing is left out. */
export function ratioText(ours: number[] | undefined, theirs: number[] | undefined): string {
  if (ours === undefined || ours.length !== theirs?.length) return '';
  const worked = (_: number, round: number) => theirs[round] > 0;
  return theirs.some(worked) ? pairedRatio(ours.filter(worked), theirs.filter(worked)) : '';
}

/** A row of medians for each subject, and one of ratios for each pair of them. */
export function compare(samples: Samples, columns: Columns, pairs: [string, string][] = []): string {
  const keys = Object.keys(columns);
  const ratios = pairs
    .filter((pair) => pair.every((name) => name in samples))
    .map(([ours, theirs]) => [
      `**${ours} ÷ ${theirs}**`,
      ...keys.map((key) => ratioText(samples[ours][key], samples[theirs][key])),
    ]);
  const medians = Object.entries(samples).map(([name, figures]) => [
    name,
    ...keys.map((key) => medianText(figures[key])),
  ]);
  return markdown(['', ...Object.values(columns)], [...medians, ...ratios]);
}

/** Each subject's medians, and its first figure against that of `peer`. */
export function compareWithOne(samples: Samples, columns: Columns, peer: string): string {
  const keys = Object.keys(columns);
  return markdown(
    ['', ...Object.values(columns), `÷ ${peer.replace(/^(The|An) /, (word) => word.toLowerCase())}`],
    Object.entries(samples).map(([name, figures]) => [
      name,
      ...keys.map((key) => medianText(figures[key])),
      name === peer ? '' : ratioText(figures[keys[0]], samples[peer]?.[keys[0]]),
    ]),
  );
}
