// What the soak does to the mux's process while connections go through it.
import { type ChildProcess, fork } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

/** The child that is going to be killed next, if one is running. */
export let mortal: ChildProcess | undefined;
export let killed = 0;

/** Starts and kills one child after another until `work` is done. Every other one is stuck for a while first. */
export async function whileKillingChildren(work: Promise<unknown>): Promise<void> {
  let isDone = false;
  const done = work.finally(() => (isDone = true));
  while (!isDone) {
    const child = fork(new URL('child.js', import.meta.url), { execArgv: [] }).on('error', () => {});
    child.send({ name: 'ready' });
    await once(child, 'message');
    mortal = child;
    await sleep(500 + randomInt(1500));
    if (killed % 2 === 0 && child.kill('SIGSTOP')) await sleep(50);
    child.kill('SIGKILL');
    await once(child, 'exit');
    killed++;
  }
  mortal = undefined;
  await done;
}

/** Leaves this process only `spare` descriptors for as long as `work` takes. */
export async function withFewDescriptors(spare: number, work: () => Promise<unknown>): Promise<void> {
  const files = [];
  try {
    for (;;) files.push(openSync('/dev/null', 'r'));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EMFILE') throw error;
  }
  files.splice(0, spare).forEach((file) => closeSync(file));
  await work();
  files.forEach((file) => closeSync(file));
}
