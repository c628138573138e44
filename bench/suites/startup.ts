/** The time from starting a process to its end. */
import { type Figures, inLab, median, OUT, TAPKIT } from '../lab.js';

export const PROGRAMS = [
  { id: 'empty', name: 'An empty program', argv: [process.execPath, `${OUT}/peers/empty.js`] },
  { id: 'import', name: 'One that imports tapkit', argv: [process.execPath, `${OUT}/programs/import-only.js`] },
  { id: 'run', name: '`tapkit run -- true`', argv: [...TAPKIT, 'run', '--', 'true'] },
];

export function measureStartup({ argv }: { argv: string[] }): Promise<Figures> {
  return inLab(async (lab) => {
    const host = await lab.host();
    const times = [];
    while (times.length < 7) {
      const start = performance.now();
      // Without the machine's variables, some of which slow every Node down alike.
      await host.run(['env', '-i', `PATH=${process.env.PATH}`, ...argv]);
      times.push(performance.now() - start);
    }
    return { milliseconds: median(times) };
  });
}
