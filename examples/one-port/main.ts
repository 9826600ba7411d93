// HTTP/1, HTTP/2 and both over TLS, on one port.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { createMux } from 'sockpeek';
import { selfSigned } from '../support/certificate.js';

const { key, cert } = selfSigned();

function answer(req: http.IncomingMessage | http2.Http2ServerRequest, res: { end(body: string): void }): void {
  res.end(`HTTP/${req.httpVersion} ${'encrypted' in req.socket ? 'over TLS' : 'in the clear'}`);
}

const mux = createMux({
  routes: [
    { protocol: 'http1', to: http.createServer(answer) },
    { protocol: 'http2', to: http2.createServer(answer) },
    { protocol: 'tls', to: http2.createSecureServer({ key, cert, allowHTTP1: true }, answer) },
  ],
});
mux.on('connectionError', (error, socket, reason) => console.error(reason, socket.remoteAddress, error.message));
await once(mux.listen(0, '127.0.0.1'), 'listening');
const { port } = mux.address() as AddressInfo;

for (const [scheme, client] of Object.entries({ http, https })) {
  const origin = `${scheme}://127.0.0.1:${port}`;
  const [response] = await once(client.get(origin, { ca: cert, agent: false }), 'response');
  console.log(await text(response));

  const session = http2.connect(origin, { ca: cert });
  console.log(await text(session.request()));
  session.close();
}
mux.close();
