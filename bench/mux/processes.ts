// Calls between the processes of a benchmark or the soak.
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { nextMessage, start } from '../support/children.js';

export interface Address {
  host: string;
  port: number;
}

export async function listenOnLoopback(server: Server): Promise<Address> {
  await once(server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
  return { host: '127.0.0.1', port: (server.address() as AddressInfo).port };
}

type Calls = Record<string, (argument: never) => unknown>;

/** In a child: answers the parent's calls, one at a time, and ends with the parent. A failure ends the process. */
export function serve<Served extends Calls>(calls: Served): Served {
  process.on('message', async ({ name, argument }: { name: string; argument: never }) => {
    process.send!({ result: await calls[name]!(argument) });
  });
  process.on('disconnect', () => process.exit());
  return calls;
}

export interface Remote<Served extends Calls> {
  child: ChildProcess;
  call<Name extends keyof Served>(
    name: Name,
    ...argument: Parameters<Served[Name]>
  ): Promise<Awaited<ReturnType<Served[Name]>>>;
}

/** Starts a module that calls `serve`. If it fails, so does this process. */
export function startRemote<Served extends Calls>(url: URL): Remote<Served> {
  const child = start(url).on('exit', (code, signal) => {
    if (code !== 0) throw new Error(`${url.pathname} ended with ${signal ?? code}`);
  });
  return {
    child,
    async call(name, ...[argument]) {
      child.send({ name, argument });
      return (await nextMessage<{ result: never }>(child)).result;
    },
  };
}
