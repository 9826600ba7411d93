// Outside programs on loopback ports, and the CPU time that they use. Linux only.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import net, { type AddressInfo } from 'node:net';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export const HOST = '127.0.0.1';

export interface Listener {
  port: number;
  pid: number;
  /** The share of its connections that it is known to drop. Any more fail the benchmark. */
  mayDrop?: number;
  stop(): void;
  /** Nanoseconds that all its threads have run, in the kernel too. */
  cpu(): number;
}

export function findProgram(name: string): string | undefined {
  return [...process.env.PATH!.split(delimiter), '/usr/sbin'].map((folder) => join(folder, name)).find(existsSync);
}

async function freePort(): Promise<number> {
  const server = net.createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Asks the kernel, because a trial connection would count as a client of iperf3. */
function isListening(port: number): boolean {
  const hex = port.toString(16).toUpperCase().padStart(4, '0');
  return readFileSync('/proc/net/tcp', 'latin1').includes(`:${hex} 00000000:0000 0A`);
}

/** Runs a program until this process ends. `argumentsFor` must make it listen on the port that it is given. */
export async function startListener(path: string, argumentsFor: (port: number) => string[]): Promise<Listener> {
  const port = await freePort();
  const child = spawn(path, argumentsFor(port), { stdio: ['ignore', 'ignore', 'inherit'] });
  child.unref();
  const stop = () => void child.kill('SIGKILL');
  process.setMaxListeners(0).on('exit', stop);
  for (let tries = 0; !isListening(port); tries++) {
    if (child.exitCode !== null || tries === 1000) throw new Error(`${path} did not start`);
    await sleep(20);
  }
  const tasks = `/proc/${child.pid}/task`;
  const ran = (task: string) => parseInt(readFileSync(join(tasks, task, 'schedstat'), 'latin1'));
  return { port, pid: child.pid!, stop, cpu: () => readdirSync(tasks).reduce((sum, task) => sum + ran(task), 0) };
}
