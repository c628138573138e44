import { expect, test } from 'vitest';
import { parsePercent, parseRate, parseTime } from '../../src/base/units.js';

test.each([
  [parseTime, { '20ms': 20, '20MS': 20, '1.5s': 1500, '2secs': 2000, '500us': 0.5, '.5msec': 0.5, ' 3 ms ': 3, 0: 0 }],
  [parsePercent, { '1%': 0.01, '7%': 0.07, '0.5%': 0.005, '100%': 1, 0: 0 }],
  [parseRate, { '100mbit': 1e8, '1Gbit': 1e9, '2.5kbit': 2500, '1MBps': 8e6, '1kibit': 1024, '1kibps': 8192, 96: 96 }],
])('%o reads what tc reads', (parse, cases) => {
  for (const [text, value] of Object.entries(cases)) expect(parse(text), text).toBe(value);
});

test.each([
  [parseTime, ['20', '-1ms', 'ms', '', '1e3ms', '20mbit', '1constructor', `${'9'.repeat(400)}s`], /like 20ms/],
  [parsePercent, ['1', '101%', '-1%', '%', '1%%', 'lots'], /like 1%/],
  [parseRate, ['0', '0mbit', '100mb', 'fast', '10ms', '-5kbit'], /100mbit/],
])('%o refuses the rest, and shows the right form', (parse, texts, form) => {
  const error = expect.objectContaining({ code: 'ERR_INVALID_ARG_VALUE', message: expect.stringMatching(form) });
  for (const text of texts) expect(() => parse(text), text).toThrow(error);
});
