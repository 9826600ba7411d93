// A TCP proxy on loopback. Arguments: `relay` or `pipe`, the port to listen on, and the upstream's port.
import net from 'node:net';
import { setDefaultHighWaterMark } from 'node:stream';
import { relay } from 'sockpeek';

const [engine, port, upstreamPort] = process.argv.slice(2);
const options = { host: '127.0.0.1', allowHalfOpen: true, noDelay: true };

// With the default, every chunk makes `pipe` stop and start its source.
if (engine === 'pipe') setDefaultHighWaterMark(false, 1024 * 1024);

net
  .createServer(options, (client) => {
    const upstream = net.connect({ ...options, port: Number(upstreamPort) });
    // iperf3 resets its connections when it has sent enough.
    if (engine === 'relay') return void relay(client, upstream).catch(() => {});
    client.on('error', () => upstream.destroy()).pipe(upstream);
    upstream.on('error', () => client.destroy()).pipe(client);
  })
  .listen(Number(port), options.host);
