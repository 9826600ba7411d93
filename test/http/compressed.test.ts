import { randomBytes } from 'node:crypto';
import zlib from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { rewriteResponse } from '../../lib/index.js';
import { serve } from './support.js';

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

/** Gives a function from an encoded body to what `rewrite` was given, or `'unchanged'` if the client got the original. */
async function decoder(coding) {
  let given;
  const { send } = await serve('HTTP/1', (_, res) => {
    rewriteResponse(res, (body) => join(body, '!'), given.options);
    res.writeHead(200, { 'content-encoding': coding }).end(given.encoded);
  });
  return async (encoded, options) => {
    given = { encoded, options };
    const { body, headers } = await send();
    if (headers['content-encoding'] === undefined) return body.toString('latin1', 0, body.length - 1);
    expect([headers['content-encoding'], body.equals(encoded)]).toEqual([coding, true]);
    return 'unchanged';
  };
}

const hasZstd = zlib.zstdCompressSync !== undefined;

describe.each([
  ['gzip', zlib.gzipSync, true],
  ['deflate', zlib.deflateSync, false],
  ['br', zlib.brotliCompressSync, false],
  ['zstd', zlib.zstdCompressSync, true],
])('a %s body', (coding, compress, mayRepeat) => {
  const start = (context) => {
    context.skip(compress === undefined, 'this Node has no zstd');
    return decoder(coding);
  };

  test(`of two parts is ${mayRepeat ? 'decoded whole' : 'not valid, and stays unchanged'}`, async (context) => {
    const decode = await start(context);
    expect(await decode(join(compress('first '), compress('second')))).toBe(mayRepeat ? 'first second' : 'unchanged');
  });

  test('that is cut off at any byte stays unchanged', async (context) => {
    const decode = await start(context);
    const first = compress('first first first ');
    const both = join(first, compress('second'));
    for (let length = 0; length < both.length; length++) {
      const expected = length === first.length ? 'first first first ' : 'unchanged';
      expect(await decode(both.subarray(0, length)), `${length} bytes`).toBe(expected);
    }
  });

  test('of many blocks is decoded whole, and stays unchanged if its end is missing', async (context) => {
    const decode = await start(context);
    const plain = join(randomBytes(140_000), Buffer.alloc(300_000), 'end');
    const encoded = compress(plain, coding === 'br' ? { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } } : {});
    expect((await decode(encoded)) === plain.toString('latin1')).toBe(true);
    expect(await decode(encoded.subarray(0, -2000))).toBe('unchanged');
  });

  test('that is followed by other bytes stays unchanged', async (context) => {
    const decode = await start(context);
    for (const rest of ['x', 'some other bytes', [0], join([0, 0], compress('more'))]) {
      expect(await decode(join(compress('text'), rest))).toBe('unchanged');
    }
  });
});

describe('a zstd body', () => {
  const needsZstd = (context) => context.skip(!hasZstd, 'this Node has no zstd');
  const skippable = [0x53, 0x2a, 0x4d, 0x18, 2, 0, 0, 0, 1, 2];

  test('may have skippable frames, checksums, and frames with no stated size', async (context) => {
    needsZstd(context);
    const { ZSTD_c_checksumFlag: checksum, ZSTD_c_contentSizeFlag: size } = zlib.constants;
    const checked = zlib.zstdCompressSync('a', { params: { [checksum]: 1 } });
    const unsized = zlib.zstdCompressSync('b', { params: { [size]: 0 } });
    const decode = await decoder('zstd');
    expect(await decode(join(skippable, checked, skippable, zlib.zstdCompressSync(''), unsized, skippable))).toBe('ab');
    checked[checked.length - 1] ^= 1;
    expect(await decode(join(unsized, checked))).toBe('unchanged');
  });

  test('has one limit for all of its frames, and at most 1024 of them', async (context) => {
    needsZstd(context);
    const frames = (count) => join(...Array(count).fill(zlib.zstdCompressSync('a'.repeat(100))));
    const decode = await decoder('zstd');
    expect(await decode(frames(2), { limit: 200 })).toHaveLength(200);
    expect(await decode(frames(2), { limit: 199 })).toBe('unchanged');
    expect(await decode(frames(1025))).toBe('unchanged');
  });

  test('stays unchanged where Node has no zstd', async (context) => {
    context.skip(hasZstd, 'this Node has zstd');
    const frame = [0x28, 0xb5, 0x2f, 0xfd, 0x20, 1, 9, 0, 0, 0x61];
    expect(await (await decoder('zstd'))(join(frame))).toBe('unchanged');
  });
});
