import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { connectPipe, listenPipe } from '../../lib/index.js';
import { Port } from '../../lib/pipe/port.js';
import { root } from '../support/programs.js';
import { uniquePath } from '../support/sockets.js';

/** The message of this length that pipe-peer.c writes and expects. */
export function message(length) {
  const bytes = Buffer.alloc(length);
  for (let i = 0; i < length; i++) bytes[i] = (length + i) % 251;
  return bytes;
}

/** Far quicker than `toEqual` on long buffers. */
export function expectBytes(actual, expected) {
  expect(actual?.length).toBe(expected.length);
  expect(Buffer.compare(actual, expected)).toBe(0);
}

export async function expectCode(promise, code) {
  await expect(promise).rejects.toMatchObject({ code });
}

/** Closes a pipe or server when the test ends, without waiting for writes. */
export function closing(closable) {
  onTestFinished(() => closable.close({ timeout: 0 }).catch(() => {}));
  return closable;
}

export async function listening(options = {}) {
  return closing(await listenPipe(uniquePath(), options));
}

/** Two ends of one pipe. */
export async function pipePair(options = {}) {
  const listener = await listening(options);
  const client = closing(await connectPipe(listener.name));
  return { listener, client, server: closing(await listener.accept()) };
}

/** Whether a promise is still pending after the addon has had time to settle it. */
export async function isPending(promise) {
  const pending = Symbol();
  return (await Promise.race([promise, setTimeout(100, pending)])) === pending;
}

/** Replaces one of the addon's pipe functions until the test ends. `replacement` is given the real one first. */
export function replaceNative(name, replacement) {
  const { native } = new Port();
  const real = native[name];
  native[name] = (...args) => replacement(real, ...args);
  onTestFinished(() => void (native[name] = real));
}

/** Reads one message in pieces, and gives each result and the bytes. */
export async function readPieces(pipe, size) {
  const results = [];
  const pieces = [];
  do {
    const target = Buffer.alloc(size);
    results.push(await pipe.read(target));
    pieces.push(target.subarray(0, results.at(-1).bytesRead));
  } while (!results.at(-1).complete);
  return { results, bytes: Buffer.concat(pieces) };
}

/** Skips a test whose peer is missing, except where it is provided: under Wine and in CI. */
function needsPeer(context, isThere, reason) {
  if (!isThere && (process.env.SOCKPEEK_WINE || process.env.CI)) throw new Error(reason);
  context.skip(!isThere, reason);
}

export function needsAccessChecks(context) {
  context.skip(Boolean(process.env.SOCKPEEK_WINE), "Wine keeps a pipe's security descriptor but does not enforce it");
}

/** The path of CPython. */
export function python(context) {
  needsPeer(context, Boolean(process.env.SOCKPEEK_PYTHON), 'SOCKPEEK_PYTHON does not name a python.exe');
  return process.env.SOCKPEEK_PYTHON;
}

/** Starts test/support/pipe-peer.c, and waits for it to listen if it is a server. `lines` is all else that it prints. */
export async function startPeer(context, role, name, steps, stdin = 'ignore') {
  const path = join(root, 'test/support/pipe-peer.exe');
  needsPeer(context, existsSync(path), '"node scripts/windows/peers.js" has not compiled test/support/pipe-peer.c');
  const child = spawn(path, [role, name, ...steps.split(' ')], { stdio: [stdin, 'pipe', 'ignore'] });
  onTestFinished(() => void child.kill());
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  const lines = once(child, 'close').then(() => output.split(/\r?\n/).filter((line) => line && line !== 'listening'));
  if (!/client|call|stdin/.test(role)) await once(child.stdout, 'data');
  return { child, lines };
}
