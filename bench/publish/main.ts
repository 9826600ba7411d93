// Writes the newest of each recorded result into docs/performance.md, and draws its chart.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, meets, resultsFile, short, type Result } from '../support/compare.js';
import { chart } from './chart.js';

const docs = join(import.meta.dirname, '../../../docs');

function row({ suite, name, unit, median, low, high, target }: Result): string {
  const verdict = target === undefined ? '' : `${describe(target)}: ${meets(median, target) ? 'met' : '**missed**'}`;
  return `| \`${suite}\` | ${name} | ${short(median)}${unit} | ${short(low)} to ${short(high)} | ${verdict} |`;
}

const lines = readFileSync(resultsFile, 'utf8').trim().split('\n');
const recorded = lines.map((line) => JSON.parse(line) as Result);
const results = [...new Map(recorded.map((result) => [result.name, result])).values()];

const table = ['| Suite | Measure | Median | Quartiles | Target |', '|-|-|-|-|-|', ...results.map(row)].join('\n');
const page = readFileSync(join(docs, 'performance.md'), 'utf8');
const figures = /(?<=<!-- figures -->).*(?=<!-- \/figures -->)/s;
writeFileSync(
  join(docs, 'performance.md'),
  page.replace(figures, () => `\n\n${table}\n\n`),
);
writeFileSync(join(docs, 'performance.svg'), chart(results));
