import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Reader } from '../../lib/index.js';
import { coded, cut } from '../support/sources.js';

async function all(items) {
  const found = [];
  await items.forEach((item) => found.push(item));
  return found;
}

// In UTF-16, Ċ and ਊ hold the byte of LF, and † that of a space.
const LINES = ['naïve  café\u00a0Ċ', '', '\t𝄞 ਊ†\u3000€ \ufffd', 'last'];
const WORDS = ['naïve', 'café', 'Ċ', '𝄞', 'ਊ†', '€', '\ufffd', 'last'];

const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer);
const encoders = Object.entries({
  'utf-8': (text) => Buffer.from(text),
  'utf-16le': (text) => Buffer.from(text, 'utf16le'),
  'utf-16be': (text) => Buffer.from(text, 'utf16le').swap16(),
  'utf-32le': utf32,
  'utf-32be': (text) => utf32(text).swap32(),
});

describe.for(encoders)('%s', ([encoding, encode]) => {
  test.for([`${LINES.join('\n')}\n`, `${LINES.join('\r\n')}\r\n`, LINES.join('\r\n')])('%j', async (text) => {
    for (const size of [1, 2, 3, 5, 1000]) {
      const marked = cut(encode(`\ufeff${text}`), size);
      for (const open of [
        () => new Reader(marked),
        () => new Reader(marked, { encoding: 'latin1' }),
        () => new Reader(cut(encode(text), size), { encoding }),
      ]) {
        expect(await all(open().lines())).toEqual(LINES);
        expect(await all(open().words())).toEqual(WORDS);
      }
    }
  });

  test('with loneCR, every kind of line ending gives the same lines', async () => {
    for (const text of [`${LINES.join('\r')}\r`, LINES.join('\r\n'), `${LINES[0]}\n\r${LINES[2]}\r${LINES[3]}`]) {
      for (const size of [1, 3, 1000]) {
        expect(await all(new Reader(cut(encode(text), size), { encoding, loneCR: true }).lines())).toEqual(LINES);
      }
    }
  });

  test('the last line loses a CR that has no LF after it', async () => {
    for (const size of [1, 1000]) {
      const linesOf = (text, options) => all(new Reader(cut(encode(text), size), { encoding, ...options }).lines());
      expect(await linesOf('abc\nxyz\r', { limit: encode('abc').length })).toEqual(['abc', 'xyz']);
      expect([await linesOf('abc\n\r'), await linesOf('\ufeff\r')]).toEqual([['abc', ''], ['']]);
    }
  });

  test('a mark alone is no text, and a later one is kept', async () => {
    expect(await new Reader(encode('\ufeff')).readLine()).toBe(null);
    expect(await all(new Reader(encode('\ufeff')).words())).toEqual([]);
    expect(await all(new Reader(encode('\ufeffa\n\ufeffb\n')).lines())).toEqual(['a', '\ufeffb']);
  });

  test('the limit counts neither the mark nor the line ending', async () => {
    const open = () => new Reader(cut(encode('\ufeffab\r\nab\u3000abc\n'), 1), { limit: encode('ab').length });
    for (const [items, count] of [
      [open().lines(), 1],
      [open().words(), 2],
    ]) {
      for (let i = 0; i < count; i++) expect((await items.next()).value).toBe('ab');
      await expect(items.next()).rejects.toMatchObject(coded('LIMIT'));
    }
  });
});

test.for([
  ['windows-1252', '80a0e90d0a', '€\u00a0é', ['€', 'é']],
  ['latin1', '80a0e90d0a', '\x80\u00a0é', ['\x80', 'é']],
  ['shift_jis', '82a02082a20a', 'あ い', ['あ', 'い']],
  ['utf8', '61e920620a', 'a\ufffd b', ['a\ufffd', 'b']],
])('reads %s', async ([encoding, hex, line, words]) => {
  const open = () => new Reader(Buffer.from(hex.repeat(3), 'hex'), { encoding });
  expect(await all(open().lines())).toEqual([line, line, line]);
  expect(await all(open().words())).toEqual([...words, ...words, ...words]);
});

test('text that is not UTF-8 is refused at its line, with the fix, and stays readable', async () => {
  const reader = new Reader(Buffer.from('one\ntwo\ncafé\n', 'latin1'));
  const lines = [];
  await expect(reader.lines().forEach((line) => lines.push(line))).rejects.toMatchObject({
    ...coded('PROTOCOL'),
    message: expect.stringMatching(/byte 8 .*"caf.".*"encoding" option/),
  });
  expect([lines, (await reader.readAll()).toString('latin1')]).toEqual([['one', 'two'], 'café\n']);
});

describe.for(encoders.slice(1))('%s with no mark and no encoding', ([encoding, encode]) => {
  const refusal = { ...coded('PROTOCOL'), message: expect.stringContaining(`'${encoding}'`) };

  test.for(['ab\r\ncd\r\n', 'ab\ncd', 'a\n', 'one line', 'café crème\n', 'Привет\nмир\n', '“quoted” text\n'])(
    '%j is refused with the cause at its first line, and stays readable',
    async (text) => {
      for (const size of [1, 1000]) {
        const reader = new Reader(cut(encode(text), size));
        await expect(reader.readLine()).rejects.toMatchObject(refusal);
        await expect(reader.lines().next()).rejects.toMatchObject(refusal);
        await expect(all(new Reader(cut(encode(text), size)).words())).rejects.toMatchObject(coded('PROTOCOL'));
        expect(await all(reader.lines({ encoding }))).toEqual(text.trimEnd().split(/\r?\n/));
      }
    },
  );

  test('is refused where it was appended to UTF-8', async () => {
    const reader = new Reader(Buffer.concat([Buffer.from('one\ntwo\n'), encode('three\r\nfour\r\n')]));
    const lines = [];
    await expect(reader.lines().forEach((line) => lines.push(line))).rejects.toMatchObject(refusal);
    expect(lines).toEqual(['one', 'two']);
  });
});

test('NULs in UTF-8 are kept, and so are those of UTF-16 that is said to be UTF-8', async () => {
  const lines = ['a\0b', '\0', 'name\0value\0', '\0\0\0\0\0\0\0\0after a hole', 'padded\0\0\0\0\0\0\0\0\0\0', 'a\tb\t'];
  for (const first of lines)
    expect(await all(new Reader([first, ...lines].join('\n')).lines())).toEqual([first, ...lines]);
  expect(await new Reader('a\0b\0', { encoding: 'utf8' }).readLine()).toBe('a\0b\0');
});

test("lines are readline's, wherever a CR is not in mid-line", async () => {
  const piece = fc.constantFrom('\n', '\r\n', 'a', ' ', '\t', 'é', '𝄞', '\v', '\f', '\x1a', '\x85');
  const texts = fc.tuple(fc.string({ unit: piece, maxLength: 20 }), fc.constantFrom('', '\r', '\n'));
  const property = fc.asyncProperty(texts, fc.constantFrom(1, 1000), async (parts, size) => {
    const text = parts.join('');
    const expected = [];
    for await (const line of createInterface({ input: Readable.from([text]) })) expected.push(line);
    expect(await all(new Reader(cut(Buffer.from(text), size)).lines())).toEqual(expected);
  });
  await fc.assert(property, { seed: 7, numRuns: 150 });
});

test('one call can have an encoding of its own, so a loop can go on past a bad line', async () => {
  const reader = new Reader(Buffer.from('one\ncafé\ntwo\né à\rb', 'latin1'));
  const lines = reader.lines();
  await lines.next();
  await expect(lines.next()).rejects.toMatchObject(coded('PROTOCOL'));
  expect([await reader.readLine({ encoding: 'utf8' }), (await lines.next()).value]).toEqual(['caf\ufffd', 'two']);
  expect((await reader.words({ encoding: 'latin1' }).next()).value).toBe('é');
  expect(await all(reader.lines({ encoding: 'windows-1252', loneCR: true }))).toEqual(['à', 'b']);
  await expect(reader.readLine({ encoding: 'hex' })).rejects.toMatchObject(coded('ERR_INVALID_ARG_VALUE'));
});

test('a mark that one call has read holds for the others', async () => {
  const reader = new Reader(Buffer.from('\ufeffa\nb\nc', 'utf16le'));
  const latin1 = { encoding: 'latin1' };
  expect([await reader.readLine(latin1), await reader.readLine(), await reader.readLine(latin1)].join()).toBe('a,b,c');
});

test('long text with little ASCII is exact, and a bad byte in it is found at its line', async () => {
  const lines = Array.from({ length: 2000 }, (_, i) => `\ufeff日本語𝄞é\ufffd${i}`.repeat(i === 7 ? 200 : 1));
  const good = Buffer.from(`-\n${lines.join('\n')}\n`);
  const reader = new Reader(Buffer.concat([good, Buffer.from('eda0800a', 'hex'), good]));
  const seen = [];
  await expect(reader.lines().forEach((line) => seen.push(line))).rejects.toMatchObject(coded('PROTOCOL'));
  expect([seen, reader.position]).toEqual([['-', ...lines], good.length]);
});

test('a lone CR is part of a line, and a torn UTF-16 unit is shown', async () => {
  expect(await all(new Reader('a\rb\r\r\nc\r').lines())).toEqual(['a\rb\r', 'c']);
  expect(await all(new Reader(Buffer.from('fffe610062', 'hex')).lines())).toEqual(['a\ufffd']);
});

test('a short first line does not wait for a byte order mark', async () => {
  const reader = new Reader(() => new Promise(() => {}));
  reader.unread(Buffer.from('\n'));
  expect(await reader.take(100).readLine()).toBe('');
});

test('lines of any bytes equal those decoded one by one, and each consumes exactly its own', async () => {
  const piece = fc.constantFrom('0a', '0d0a', '61', '61'.repeat(300), 'c3a9', 'f09d849e', 'e282', 'ff', '80');
  const input = fc
    .array(piece, { maxLength: 400, size: 'max' })
    .map((hex) => Buffer.from(`61${hex.join('')}0a`, 'hex'));
  const property = fc.asyncProperty(input, fc.constantFrom(7, 500, 1e6), async (bytes, size) => {
    const reader = new Reader(cut(bytes, size), { encoding: 'utf8' });
    let start = 0;
    await reader.lines().forEach((line) => {
      const end = bytes.indexOf('\n', start) + 1;
      expect([line, reader.position]).toEqual([bytes.toString('utf8', start, end).replace(/\r?\n$/, ''), end]);
      start = end;
    });
    expect(start).toBe(bytes.length);
  });
  await fc.assert(property, { seed: 6, numRuns: 80 });
});
