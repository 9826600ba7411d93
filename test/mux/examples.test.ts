import { expect, test } from 'vitest';
import { runProgram } from '../support/programs.js';

async function linesOf(program, args = []) {
  const { code, stdout, stderr } = await runProgram(process.execPath, [`out/${program}/main.js`, ...args]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trim().split('\n');
}

test('the one-port example serves four kinds of HTTP', async () => {
  expect(await linesOf('examples/one-port')).toEqual([
    'HTTP/1.1 in the clear',
    'HTTP/2.0 in the clear',
    'HTTP/1.1 over TLS',
    'HTTP/2.0 over TLS',
  ]);
});

test('the pass-through example routes by name', async () => {
  expect(await linesOf('examples/tls-pass-through')).toEqual([
    'shop.example.test reached the shop',
    'ada.blogs.example.test reached the blogs',
    'no-route: No route fits protocol "tls" for "other.example.test"',
    'other.example.test reached nothing',
  ]);
});

test('the sticky example keeps each session on a worker of its own', async () => {
  const lines = await linesOf('examples/sticky-cluster');
  expect(lines.map((line) => line.split(' on ')[0])).toEqual([
    'ada: visit 1',
    'grace: visit 1',
    'ada: visit 2',
    'grace: visit 2',
    'ada: visit 3',
  ]);
  expect(new Set(lines.map((line) => line.split(' on ')[1])).size).toBe(2);
});

test('the tenants example follows its table, fails over, and stops cleanly', async () => {
  expect(await linesOf('examples/tenants')).toEqual([
    'before it is added: no such tenant',
    'once it is added: the primary',
    'with the primary down: the standby',
    'once it is removed: no such tenant',
    'stopped after 5 connections',
    'a request in progress at SIGTERM got its answer, and the exit code was 0',
  ]);
});
