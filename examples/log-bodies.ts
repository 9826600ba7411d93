// Express middleware that logs each request and response body. The JSON parser after it is not aware of it.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express, { type RequestHandler } from 'express';
import { peekBody, SockpeekError, tapResponse } from 'sockpeek';

const limit = 64;

const logBodies: RequestHandler = async (req, res, next) => {
  void tapResponse(res, { limit }).then(({ body, truncated }) => {
    console.log(`< ${res.statusCode} ${body}${truncated ? '...' : ''}`);
  });
  try {
    console.log(`> ${req.method} ${req.url} ${await peekBody(req, { limit, timeout: 10_000 })}`);
  } catch (error) {
    // A body that is too long to log is still all there for the parser.
    if (!(error instanceof SockpeekError && error.code === 'ERR_SOCKPEEK_LIMIT')) throw error;
    console.log(`> ${req.method} ${req.url} (over ${limit} bytes)`);
  }
  next();
};

const app = express();
app.use(logBodies, express.json());
app.post('/greet', (req, res) => {
  res.json({ greeting: `Hello, ${req.body.name}` });
});

const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');
const { port } = server.address() as AddressInfo;

for (const name of ['Ada', 'A'.repeat(100)]) {
  const response = await fetch(`http://127.0.0.1:${port}/greet`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ name }),
  });
  console.log(`The client got ${(await response.text()).length} bytes`);
}
server.close();
