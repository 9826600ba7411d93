import { meets, short, type Result, type Target } from '../support/compare.js';

const [WIDTH, LABELS, PLOT, ROW, TOP] = [900, 450, 360, 24, 64];
/** The axis runs from an eighth of the target to eight times it. */
const OCTAVES = 3;

const escape = (text: string) => text.replace(/[<&]/g, (char) => (char === '<' ? '&lt;' : '&amp;'));

/** How many times better than the target a value is. */
function margin(value: number, target: Target): number {
  return 'atMost' in target ? target.atMost / value : value / target.atLeast;
}

function xOf(times: number): number {
  const octaves = Math.min(Math.max(Math.log2(times), -OCTAVES), OCTAVES);
  return Math.round(LABELS + (PLOT / 2) * (1 + octaves / OCTAVES));
}

function text(x: number, y: number, anchor: string, content: string): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${escape(content)}</text>`;
}

/** An SVG of each ratio that has a target, by its distance from that target. */
export function chart(results: Result[]): string {
  const rows = results.filter(({ target, unit }) => target !== undefined && unit === '×');
  const height = TOP + rows.length * ROW + 12;
  const middle = xOf(1);
  const grid = [1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8].flatMap((times) => [
    `<path d="M${xOf(times)} ${TOP - 6}V${height - 8}" stroke="${times === 1 ? '#24292f' : '#d8dee4'}"/>`,
    text(xOf(times), TOP - 12, 'middle', times === 1 ? 'target' : times < 1 ? `1/${1 / times}` : `${times}×`),
  ]);
  const bars = rows.flatMap(({ name, median, low, high, target }, row) => {
    const y = TOP + row * ROW;
    const [x, from, to] = [median, low, high].map((value) => xOf(margin(value, target!))) as [number, number, number];
    const fill = meets(median, target!) ? '#54aeff' : '#fb8f44';
    return [
      text(LABELS - 10, y + 11, 'end', name),
      `<rect x="${Math.min(x, middle)}" y="${y}" width="${Math.max(Math.abs(x - middle), 2)}" height="13" fill="${fill}"/>`,
      `<path d="M${from} ${y + 6.5}H${to}" stroke="#24292f"/>`,
      text(WIDTH - 24, y + 11, 'end', `${short(median)}×`),
    ];
  });
  const title = 'Each ratio against its target: blue meets it, orange misses it, and the line spans the quartiles';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12">`,
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(WIDTH / 2, 22, 'middle', title),
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
