// The responses that test tools make in place of Node's.
import Fastify from 'fastify';
import mocks from 'node-mocks-http';
import { describe, expect, test } from 'vitest';
import { peekBody, rewriteResponse, tapResponse } from '../../lib/index.js';

test('a tap alone sees the body under fastify.inject()', async () => {
  const app = Fastify();
  let tap;
  app.addHook('onRequest', async (_, reply) => void (tap = tapResponse(reply.raw)));
  app.get('/', async () => 'hello');
  expect((await app.inject('/')).body).toBe('hello');
  expect(await tap).toEqual({ body: Buffer.from('hello'), truncated: false });
});

describe('a response of node-mocks-http', () => {
  test('is tapped and rewritten', async () => {
    const res = mocks.createResponse();
    const before = tapResponse(res);
    rewriteResponse(res, (body) => `[${body}]`);
    const after = tapResponse(res);
    res.status(201).json({ a: 1 });
    expect([res._getStatusCode(), res._getData(), res._isDataLengthValid()]).toEqual([201, '[{"a":1}]', true]);
    expect((await Promise.all([before, after])).map(({ body }) => String(body))).toEqual(['[{"a":1}]', '{"a":1}']);
  });

  test('keeps a body that its send() never writes, and the tap says that it missed it', async () => {
    const res = mocks.createResponse();
    rewriteResponse(res, (body) => `[${body}]`);
    const tap = tapResponse(res);
    res.send('hello');
    expect([res._getData(), await tap]).toEqual(['hello', { body: Buffer.alloc(0), truncated: true }]);
  });
});

test('a request of node-mocks-http is refused, because it is not a stream', async () => {
  await expect(peekBody(mocks.createRequest())).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_TYPE' });
});
