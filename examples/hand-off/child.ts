// Serves the sockets that it is sent. It knows nothing of sockpeek: the bytes are simply still there.
import { createHash } from 'node:crypto';
import { createServer as createHttpServer, type RequestListener } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import type { Socket } from 'node:net';

export type Service = 'http' | 'https' | 'upload';

/** The first message, which comes without a socket. */
export interface Credentials {
  key: string;
  cert: string;
}

/** Answers with the length and hash of all that the client sent. */
function receiveUpload(socket: Socket): void {
  const hash = createHash('sha256');
  let length = 0;
  socket.allowHalfOpen = true;
  socket.on('data', (chunk) => {
    hash.update(chunk);
    length += chunk.length;
  });
  socket.on('end', () => socket.end(JSON.stringify({ length, hash: hash.digest('hex') })));
}

const greet: RequestListener = (request, response) => response.end(`${request.url} served by process ${process.pid}`);

process.once('message', (credentials: Credentials) => {
  const servers = { http: createHttpServer(greet), https: createHttpsServer(credentials, greet) };
  process.on('message', (service: Service, handle) => {
    const socket = handle as Socket;
    if (service === 'upload') receiveUpload(socket);
    else servers[service].emit('connection', socket);
  });
});
