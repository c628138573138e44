// The measuring code that `tapkit bench`, `tapkit demo` and the benchmarks in bench/ share. docs/benchmarks.md
// describes the method.

export * from './chart.js';
export * from './Lab.js';
export * from './links.js';
export * from './rounds.js';
