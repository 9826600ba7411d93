import { createServer, type Server, type Socket } from 'node:net';
import { peek } from 'sockpeek';
import { serve } from '../http/server.js';

function inFrontOf(target: Server, onConnection: (socket: Socket) => void): Server {
  // Starts the HTTP server's own timeouts, so that it does the same work as when it listens.
  target.emit('listening');
  return createServer({ allowHalfOpen: true, noDelay: true }, onConnection);
}

serve({
  bare: (target) => target,
  peek: (target) =>
    inFrontOf(target, (socket) => {
      peek(socket, 4).then(
        () => target.emit('connection', socket),
        () => socket.destroy(),
      );
    }),
  unshift: (target) =>
    inFrontOf(target, (socket) => {
      socket.once('readable', () => {
        const chunk: unknown = socket.read();
        if (chunk === null) return void socket.destroy();
        socket.unshift(chunk);
        target.emit('connection', socket);
      });
    }),
});
