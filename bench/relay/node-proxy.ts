// A TCP proxy on loopback. Arguments: `mux`, `relay` or `pipe`, the port to listen on, and the upstream's port.
import net from 'node:net';
import { setDefaultHighWaterMark } from 'node:stream';
import { createMux, relay } from 'sockpeek';

const [engine, port, upstreamPort] = process.argv.slice(2);
const options = { host: '127.0.0.1', allowHalfOpen: true, noDelay: true };
const to = { host: options.host, port: Number(upstreamPort) };

// With the default, every chunk makes `pipe` stop and start its source.
if (engine === 'pipe') setDefaultHighWaterMark(false, 1024 * 1024);

function join(client: net.Socket): void {
  const upstream = net.connect({ ...options, ...to });
  // iperf3 resets its connections when it has sent enough.
  if (engine === 'relay') return void relay(client, upstream).catch(() => {});
  client.on('error', () => upstream.destroy()).pipe(upstream);
  upstream.on('error', () => client.destroy()).pipe(client);
}

const server = engine === 'mux' ? createMux({ routes: [{ to }] }) : net.createServer(options, join);
server.listen(Number(port), options.host);
