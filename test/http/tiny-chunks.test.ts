// Each limit is tried with one byte to a chunk, in a heap that has no room for an object for each byte.
import { expect, test } from 'vitest';
import { runScript } from '../support/programs.js';

const limit = 2 ** 18;
const inSmallHeap = async (source) => {
  const { stdout, stderr } = await runScript(source, { flags: ['--max-old-space-size=20'] });
  return stdout
    .trim()
    .split(/\r?\n/)
    .concat(stderr.match(/heap out of memory|\w*Error.*/) ?? []);
};

test('the memory of peekBody and replaceBody follows the bytes', async () => {
  const lines = await inSmallHeap(`
    import { once } from 'node:events';
    import http from 'node:http';
    import net from 'node:net';
    import { peekBody, replaceBody } from 'sockpeek';
    const options = { limit: ${limit} };
    const server = http.createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    for (const call of [(req) => peekBody(req, options), (req) => replaceBody(req, 'new', options)]) {
      const client = net.connect(server.address().port, '127.0.0.1');
      client.write('POST / HTTP/1.1\\r\\nHost: a\\r\\nTransfer-Encoding: chunked\\r\\n\\r\\n');
      client.write(Buffer.alloc(6 * (options.limit + 1), '1\\r\\nx\\r\\n'));
      client.write('0\\r\\n\\r\\n');
      const [req] = await once(server, 'request');
      const outcome = await call(req).then(() => 'done', (error) => error.code);
      let length = 0;
      await once(req.on('data', (chunk) => (length += chunk.length)), 'end');
      console.log(outcome, length);
    }
    process.exit();`);
  expect(lines).toEqual([`ERR_SOCKPEEK_LIMIT ${limit + 1}`, 'done 3']);
});

test('the memory of tapResponse and rewriteResponse follows the bytes, also when the limit is passed', async () => {
  const lines = await inSmallHeap(`
    import { once } from 'node:events';
    import http from 'node:http';
    import { rewriteResponse, tapResponse } from 'sockpeek';
    const options = { limit: ${limit} };
    const server = http.createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    for (const count of [options.limit, options.limit + 1]) {
      const answered = once(http.get({ host: '127.0.0.1', port: server.address().port }), 'response');
      const [, res] = await once(server, 'request');
      rewriteResponse(res, (body) => body.subarray(0, 5), options);
      const tap = tapResponse(res, options);
      for (let i = 0; i < count; i++) res.write(i % 2 ? 'x' : Buffer.alloc(1));
      res.end();
      const { body, truncated } = await tap;
      console.log(body.length, truncated, Buffer.concat(await (await answered)[0].toArray()).length);
    }
    process.exit();`);
  expect(lines).toEqual([`${limit} false 5`, `${limit} true ${limit + 1}`]);
});
