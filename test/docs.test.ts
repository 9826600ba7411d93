import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { root } from './support/programs.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'SECURITY.md',
  ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`),
]
  .filter((name) => name.endsWith('.md'))
  .map((name) => ({ name, text: readFileSync(join(root, name), 'utf8') }));

const entry = join(root, 'dist/index.d.ts');

function compile(samples) {
  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
    types: ['node'],
    experimentalDecorators: true,
  };
  const host = ts.createCompilerHost(options);
  const { readFile } = host;
  host.readFile = (path) => samples.get(resolve(path)) ?? readFile(path);
  return ts.createProgram([entry, ...samples.keys()], options, host);
}

/** What a sample in JavaScript cannot avoid: a parameter with no type, and a diagnostics channel's `unknown` message. */
const NEEDS_A_TYPE = /^Parameter '\w+' implicitly has an 'any' type|^Argument of type .* 'ChannelListener'/;

const slow = { timeout: 300_000 };
const skipUnderWine = (context) =>
  context.skip(Boolean(process.env.SOCKPEEK_WINE), 'the types are the same everywhere, and tsc is slow under Wine');

test('every code sample type-checks against the built package', slow, (context) => {
  skipUnderWine(context);
  const samples = new Map();
  for (const { name, text } of pages) {
    const blocks = [...text.matchAll(/^ *```(ts|js|typescript|javascript)\n(.*?)^ *```/gms)];
    for (const [i, [, language, code]] of blocks.entries()) {
      // JavaScript has no cast with which to say that a server listens on TCP.
      const checked = language === 'js' ? code.replaceAll(/\w+\.address\(\)\.port/g, 'Number()') : code;
      samples.set(resolve(root, `${name}.${i + 1}.${language}.ts`), `${checked}\nexport {};`);
    }
  }
  const problems = ts
    .getPreEmitDiagnostics(compile(samples))
    .map(({ file, messageText }) => [file?.fileName, ts.flattenDiagnosticMessageText(messageText, ' ')])
    .filter(([file, message]) => !(file?.endsWith('.js.ts') && NEEDS_A_TYPE.test(message)));
  expect(samples.size).toBeGreaterThan(10);
  expect(problems).toEqual([]);
});

test('the docs name every export', slow, (context) => {
  skipUnderWine(context);
  const program = compile(new Map());
  const checker = program.getTypeChecker();
  const names = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))
    .map(({ name }) => name);
  const words = new Set(pages.find(({ name }) => name === 'docs/api.md').text.match(/\w+/g));
  expect(names).toContain('peek');
  expect(names.filter((name) => !words.has(name))).toEqual([]);
});

test.for(pages)('every link in $name leads somewhere', ({ name, text }) => {
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w\- ]/g, '')
      .replaceAll(' ', '-');
  const broken = [...text.replace(/```.*?```/gs, '').matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, path, anchor]) => {
      const file = path ? join(root, dirname(name), path) : join(root, name);
      if (!existsSync(file)) return true;
      return (
        anchor && ![...readFileSync(file, 'utf8').matchAll(/^#+ (.*)$/gm)].some(([, title]) => slug(title) === anchor)
      );
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the README lists every page of the docs', () => {
  const readme = pages.find(({ name }) => name === 'README.md').text;
  const table = readme.slice(readme.indexOf('## Documentation'));
  expect(
    pages.map(({ name }) => name).filter((name) => name.startsWith('docs/') && !table.includes(`(${name})`)),
  ).toEqual([]);
});
