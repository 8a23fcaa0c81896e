// Turns times into figures, and figures into Markdown.
import type { Side, Times } from './measure.js';

const quantile = (values: number[], share: number) =>
  values.toSorted((left, right) => left - right)[Math.round((values.length - 1) * share)]!;

const rounded = (value: number) => value.toFixed(value < 10 ? 2 : 0);

/** A side's time: that quantile of each isolate's turns, and then the middle isolate. */
function timeOf(isolates: number[][], share: number) {
  const times = isolates
    .map((turns) => quantile(turns, share))
    .toSorted((left, right) => left - right);
  return (times[Math.floor((times.length - 1) / 2)]! + times[Math.floor(times.length / 2)]!) / 2;
}

/** A side's multiple of the baseline at the 5th percentile, and at the median in brackets. */
export function ratio(times: Times, side: Side) {
  const own = times[side];
  if (!own) return '';
  const [low, median] = [0.05, 0.5].map((share) =>
    rounded(timeOf(own, share) / timeOf(times.baseline!, share)),
  );
  return `${low} (${median})`;
}

/** The baseline's time at the 5th percentile. */
export const baselineTime = (times: Times) => `${rounded(timeOf(times.baseline!, 0.05))} ms`;

/** Prints a table under a heading, or nothing if it has no rows. */
export function printTable(heading: string, header: string[], rows: string[][]) {
  if (rows.length === 0) return;
  const widths = header.map((name, column) =>
    Math.max(name.length, ...rows.map((row) => row[column]!.length)),
  );
  const lines = [header, widths.map((width) => '-'.repeat(width)), ...rows].map(
    (row) => `| ${row.map((cell, column) => cell.padEnd(widths[column]!)).join(' | ')} |`,
  );
  console.log(`\n## ${heading}\n\n${lines.join('\n')}`);
}

/** Prints a row for each workload. */
export function printRatios(heading: string, results: [title: string, times: Times][]) {
  printTable(
    heading,
    ['Workload', 'Ratio', 'CASL', 'Control', 'Baseline'],
    results.map(([title, times]) => [
      title,
      ...(['subject', 'casl', 'control'] as const).map((side) => ratio(times, side)),
      baselineTime(times),
    ]),
  );
}
