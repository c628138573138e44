/** Draws benchmark results as an SVG bar chart. */
import { availableParallelism, cpus, release } from 'node:os';
import { figure, median } from './rounds.js';

export interface Panel {
  title: string;
  unit: string;
  /** One bar for each subject (a program that was measured), with the subject's value from every round. */
  bars: [subject: string, values: number[]][];
}

const [PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT, TITLE_HEIGHT] = [440, 190, 195, 19, 46];

export function describeMachine(): string {
  const processor = cpus()[0]?.model.trim() ?? 'unknown';
  return `${availableParallelism()} cores (${processor}), Linux ${release().split('-')[0]}, Node ${process.versions.node}`;
}

function drawPanel({ title, unit, bars }: Panel): string {
  const most = Math.max(...bars.flatMap(([, values]) => values));
  const x = (value: number) => LABEL_WIDTH + Math.max(1, Math.round((value / most) * BAR_WIDTH));
  const rows = bars.map(([subject, values], row) => {
    const y = TITLE_HEIGHT + row * ROW_HEIGHT;
    const [least, middle, greatest] = [Math.min(...values), median(values), Math.max(...values)].map(x);
    const colour = subject.startsWith('tapkit') ? '#0969da' : '#9aa4af';
    return `<text x="${LABEL_WIDTH - 8}" y="${y + 3}" text-anchor="end">${subject}</text>
<rect x="${LABEL_WIDTH}" y="${y - 8}" width="${middle - LABEL_WIDTH}" height="14" fill="${colour}"/>
<path d="M${least} ${y - 1}H${greatest}" stroke="#1f2328"/>
<text x="${greatest + 5}" y="${y + 3}">${figure(median(values))}</text>`;
  });
  const heading = `<tspan font-weight="bold" font-size="14">${title}</tspan><tspan dx="8" fill="#59636e">${unit}</tspan>`;
  return `<text x="12" y="24">${heading}</text>\n${rows.join('\n')}`;
}

/** Returns an SVG document with two panels in each row. `machine` describes the hardware, for the caption. */
export function drawChart(title: string, panels: Panel[], machine: string): string {
  const groups = [];
  let top = 0;
  for (let first = 0; first < panels.length; first += 2) {
    const row = panels.slice(first, first + 2);
    groups.push(
      ...row.map((panel, i) => `<g transform="translate(${i * PANEL_WIDTH} ${top})">\n${drawPanel(panel)}\n</g>`),
    );
    top += TITLE_HEIGHT + ROW_HEIGHT * Math.max(...row.map(({ bars }) => bars.length));
  }
  const [width, height] = [2 * PANEL_WIDTH, top + 28];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">
<title>${title}</title>
<rect width="100%" height="100%" fill="#fff"/>
${groups.join('\n')}
<text x="12" y="${height - 12}" fill="#59636e">Bars are medians, and lines the range of the rounds. ${machine.replace(/[<&]/g, ' ')}</text>
</svg>
`;
}
