import { execFile, spawnSync, type ChildProcess } from 'node:child_process';
import { promisify } from 'node:util';
import { nextMessage, start } from '../support/children.js';
import { takeTurns, type Side } from '../support/compare.js';
import type { Protocol, Usage } from './server.js';

export interface Load {
  protocol: Protocol;
  bodyBytes: number;
  /** In each turn. */
  requests: number;
  /** Otherwise the requests share 32 connections. */
  connectionEach?: boolean;
}

/** Says so if the load generator is missing. */
export function canLoad(): boolean {
  const found = spawnSync('h2load', ['--version']).error === undefined;
  if (!found) console.log('  not run: needs h2load (apt install nghttp2-client)');
  return found;
}

function h2loadArguments({ protocol, bodyBytes, requests, connectionEach }: Load, port: number): string[] {
  const args = [`http://127.0.0.1:${port}/${bodyBytes}`, '-n', String(requests)];
  if (protocol === 'http1')
    return [...args, '--h1', '-c', '32', ...(connectionEach ? ['-H', 'Connection: close'] : [])];
  return [...args, ...(connectionEach ? ['-c', String(requests)] : ['-c', '32', '-m', '4'])];
}

function usageOf(child: ChildProcess): Promise<Usage> {
  child.send('usage');
  return nextMessage(child);
}

/** Two processes that run the same server differ by several percent for as long as they live. */
const PROCESSES = 3;

/** Loads each of the fronts that `module` gives to `serve`, in turns. Gives the server's CPU microseconds a request. */
export async function compareServers<Name extends string>(module: URL, fronts: Name[], load: Load, turns = 21) {
  const rounds: Record<Name, number[]>[] = [];
  while (rounds.length < PROCESSES) rounds.push(await compareOnce(module, fronts, load, Math.ceil(turns / PROCESSES)));
  const joined = fronts.map((name) => [name, rounds.flatMap((round) => round[name])]);
  return Object.fromEntries(joined) as Record<Name, number[]>;
}

async function compareOnce<Name extends string>(module: URL, fronts: Name[], load: Load, turns: number) {
  const children = fronts.map((name) => start(module, [name, load.protocol]));
  try {
    const ports = await Promise.all(children.map(nextMessage<number>));
    const sides = {} as Record<Name, Side>;
    for (const [i, name] of fronts.entries()) {
      sides[name] = async () => {
        const before = await usageOf(children[i]!);
        const { stdout } = await promisify(execFile)('h2load', h2loadArguments(load, ports[i]!), { timeout: 120_000 });
        if (!stdout.includes(` ${load.requests} succeeded`)) throw new Error(`Requests to ${name} failed:\n${stdout}`);
        const after = await usageOf(children[i]!);
        return (after.cpuMicros - before.cpuMicros) / (after.requests - before.requests);
      };
      // The optimising compiler works on other threads for the first few thousand connections, and its time counts.
      for (let warmUp = 0; warmUp < 3; warmUp++) await sides[name]();
    }
    return await takeTurns(sides, { turns, unit: 'server CPU µs a request' });
  } finally {
    for (const child of children) child.kill();
  }
}
