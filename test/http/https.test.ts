import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import https from 'node:https';
import { expect, test } from 'vitest';
import { peekBody, rewriteResponse } from '../../lib/index.js';
import { listen, readToEnd } from '../support/sockets.js';
import { credentials } from '../support/tls.js';

test('bodies are peeked at and rewritten over TLS, on both sides', async () => {
  const sent = randomBytes(500_000);
  let peeked;
  const server = https.createServer(credentials, async (req, res) => {
    rewriteResponse(res, (body) => body.reverse());
    peeked = await peekBody(req);
    req.pipe(res);
  });
  const request = https.request({ ...(await listen(server)), ca: credentials.cert, method: 'POST', agent: false });
  const [response] = await once(request.end(sent), 'response');
  const reversed = Buffer.from(sent).reverse();
  expect(peeked.equals(sent)).toBe(true);
  expect((await peekBody(response)).equals(reversed)).toBe(true);
  expect((await readToEnd(response)).equals(reversed)).toBe(true);
});
