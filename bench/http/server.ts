// The measured side of the HTTP benchmarks. Each server runs in a process of its own.
import { createServer as createHttp1Server } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import type { AddressInfo, Server } from 'node:net';

export type Protocol = 'http1' | 'http2';

export interface Usage {
  cpuMicros: number;
  requests: number;
}

/** Gives the server that listens: `target` itself, or one in front of it. */
export type Front = (target: Server, protocol: Protocol) => Server;

/** Answers `/n` with n bytes behind the front that `compareServers` names, and reports its usage when asked. */
export function serve(fronts: Record<string, Front>): void {
  const [name, protocol] = process.argv.slice(2) as [string, Protocol];
  const bodies = new Map<string | undefined, Buffer>();
  let requests = 0;
  function answer({ url }: { url?: string | undefined }, response: { end(body: Buffer): unknown }): void {
    if (!bodies.has(url)) bodies.set(url, Buffer.alloc(Number(url?.slice(1)), 'x'));
    requests++;
    response.end(bodies.get(url)!);
  }

  const target = protocol === 'http1' ? createHttp1Server(answer) : createHttp2Server(answer);
  const server = fronts[name]!(target, protocol);
  server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }, () =>
    process.send!((server.address() as AddressInfo).port),
  );
  process.on('message', () => {
    const { user, system } = process.cpuUsage();
    process.send!({ cpuMicros: user + system, requests } satisfies Usage);
  });
  process.on('disconnect', () => process.exit());
}
