import type { RequestListener } from 'node:http';
import { createServer as createPolyglot } from '@httptoolkit/httpolyglot';
import { createMux } from 'sockpeek';
import { serve } from '../http/server.js';

serve({
  bare: (target) => target,
  mux: (target, protocol) =>
    createMux({
      routes: [
        { servername: '*.example.test', to: (socket) => socket.destroy() },
        { protocol, to: target },
      ],
    }),
  // It makes its own servers, so it gets the same listener. It has no option for the no-delay that HTTP/1 has when bare.
  httpolyglot: (target, protocol) =>
    Object.assign(createPolyglot(target.listeners('request')[0] as RequestListener), { noDelay: protocol === 'http1' }),
});
