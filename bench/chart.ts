/** The bridge's results as an SVG bar chart. */
import { figure, medianOf, type Results } from './report.js';

const PANELS = [
  ['gbitOffload', 'TCP with offloads', 'Gbit/s, more is better'],
  ['gbitPlain', 'TCP without offloads', 'Gbit/s, more is better'],
  ['kiloframes', '64-byte frames', 'thousands a second, more is better'],
  ['roundTrip', 'Round trip, median', 'µs, less is better'],
  ['roundTrip99', 'Round trip, 99th percentile', 'µs, less is better'],
  ['cpuPlain', 'CPU time without offloads', 'seconds a gigabyte, less is better'],
];
const [PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT, TITLE_HEIGHT] = [440, 175, 205, 19, 46];

export function drawChart({ bridge, machine }: Results): string {
  const subjects = Object.keys(bridge);
  const panelHeight = TITLE_HEIGHT + subjects.length * ROW_HEIGHT;
  const panels = PANELS.map(([key, title, unit], index) => {
    const values = subjects.map((subject) => medianOf(bridge, subject, key));
    const most = Math.max(...values.map((value) => value ?? 0));
    const rows = subjects.map((subject, row) => {
      const value = values[row];
      const y = TITLE_HEIGHT + row * ROW_HEIGHT;
      const width = value === undefined ? 0 : Math.max(1, Math.round((value / most) * BAR_WIDTH));
      const colour = subject.startsWith('tapkit') ? '#0969da' : '#9aa4af';
      return `<text x="${LABEL_WIDTH - 8}" y="${y + 3}" text-anchor="end">${subject}</text>
<rect x="${LABEL_WIDTH}" y="${y - 8}" width="${width}" height="14" fill="${colour}"/>
<text x="${LABEL_WIDTH + width + 5}" y="${y + 3}">${value === undefined ? '–' : figure(value)}</text>`;
    });
    return `<g transform="translate(${(index % 2) * PANEL_WIDTH} ${(index >> 1) * panelHeight})">
<text x="12" y="24"><tspan font-weight="bold" font-size="14">${title}</tspan><tspan dx="8" fill="#59636e">${unit}</tspan></text>
${rows.join('\n')}
</g>`;
  });
  const [width, height] = [2 * PANEL_WIDTH, (PANELS.length / 2) * panelHeight + 28];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">
<title>tapkit's bridge against its peers</title>
<rect width="100%" height="100%" fill="#fff"/>
${panels.join('\n')}
<text x="12" y="${height - 12}" fill="#59636e">${machine.replace(/[<&]/g, ' ')}</text>
</svg>
`;
}
