// Writes the newest of each recorded result into docs/performance.md and the README, and draws the chart.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, meets, resultsFile, short, type Result } from '../support/compare.js';
import { chart } from './chart.js';
import { sortOut } from './headlines.js';

const root = join(import.meta.dirname, '../../..');

const figure = ({ median, unit }: Result) => `${short(median)}${unit}`;
const quartiles = ({ low, high }: Result) => `${short(low)} to ${short(high)}`;
const verdict = ({ median, target }: Result) =>
  target === undefined ? '' : `${describe(target)}: ${meets(median, target) ? 'met' : '**missed**'}`;

/** Replaces what stands between `<!-- mark -->` and `<!-- /mark -->` with a table. */
function writeTable(file: string, mark: string, heads: string[], rows: string[][]): void {
  const table = [heads, heads.map(() => '-'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
  const place = new RegExp(`(?<=<!-- ${mark} -->).*(?=<!-- /${mark} -->)`, 's');
  const path = join(root, file);
  writeFileSync(
    path,
    readFileSync(path, 'utf8').replace(place, () => `\n\n${table}\n\n`),
  );
}

const lines = readFileSync(resultsFile, 'utf8').trim().split('\n');
const recorded = lines.map((line) => JSON.parse(line) as Result);
const { leading, rest } = sortOut([...new Map(recorded.map((result) => [result.name, result])).values()]);

writeTable(
  'docs/performance.md',
  'headlines',
  ['Work', 'Against', 'sockpeek', 'The peer', 'Ratio', 'Quartiles', 'Target'],
  leading.map((result) => {
    const { work, against, unit } = result.headline;
    const sides = result.sides!.map((value) => `${short(value)} ${unit}`);
    return [work, against, ...sides, figure(result), quartiles(result), verdict(result)];
  }),
);
writeTable(
  'docs/performance.md',
  'figures',
  ['Suite', 'Measure', 'Median', 'Quartiles', 'Target'],
  rest.map((result) => [`\`${result.suite}\``, result.name, figure(result), quartiles(result), verdict(result)]),
);
writeTable(
  'README.md',
  'headlines',
  ['Work', 'Against', 'sockpeek ÷ the peer'],
  leading
    .filter(({ headline }) => headline.inReadme)
    .map((result) => [result.headline.work, result.headline.against, figure(result)]),
);
const labelled = leading.map((result) => ({ ...result, name: `${result.headline.work}, ${result.headline.against}` }));
writeFileSync(join(root, 'docs/performance.svg'), chart(labelled));
