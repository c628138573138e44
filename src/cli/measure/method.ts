// The one method of `tapkit bench`, `tapkit demo` and the benchmarks in the repository. docs/benchmarks.md gives it.

export * from './chart.js';
export * from './Lab.js';
export * from './links.js';
export * from './rounds.js';
