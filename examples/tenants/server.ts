// Serves each tenant's host name from a table that changes while it runs, and stops cleanly on SIGTERM. The table comes
// from the parent process here, and could as well come from a database, since `choose` may be async.
import http from 'node:http';
import { createMux, type Upstream } from 'sockpeek';

/** Sets a tenant's upstreams, in the order in which to try them. With none, the tenant is removed. */
export interface Change {
  host: string;
  upstreams?: Upstream[];
}

const tenants = new Map<string | undefined, Upstream[]>();
const notFound = http.createServer((_req, res) => res.writeHead(404).end('no such tenant'));

const mux = createMux({
  routes: [
    { protocol: 'http1', choose: ({ sniffed }) => tenants.get(sniffed.host?.toLowerCase().replace(/:\d+$/, '')) },
    { protocol: 'http1', to: notFound },
  ],
});
mux.on('connectionError', (error, socket, reason) => console.error(reason, socket.remoteAddress, error.message));
mux.listen(0, '127.0.0.1', () => process.send?.(mux.address()));

function stop(): void {
  process.off('message', onMessage);
  // A relayed connection lasts as long as its two ends wish, so the wait needs a limit.
  setTimeout(() => mux.closeAllConnections(), 30_000).unref();
  mux.close(() => console.log(`stopped after ${mux.stats.accepted} connections`));
  process.send?.('stopping');
}

function onMessage(message: Change | 'stop'): void {
  if (message === 'stop') return stop();
  if (message.upstreams === undefined) tenants.delete(message.host);
  else tenants.set(message.host, message.upstreams);
  process.send?.('changed');
}

process.on('message', onMessage).once('SIGTERM', stop);
