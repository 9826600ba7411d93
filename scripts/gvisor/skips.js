// The tests that cannot hold under gVisor, each with what gVisor does differently.
import { beforeEach } from 'vitest';

/** @type {[reason: string, ...names: RegExp[]][]} */
const SKIPS = [
  ['gVisor has no urgent data', /steps over urgent data/, /urgent data after/],
  ['Under gVisor a relay copies, and takes no pipe', /stalled relays share a bounded number of pipes/],
  ["gVisor does not grow a socket's queue for a peek", /TCP keeps a peek of 1 MiB in the kernel/],
  ["gVisor does not show a socket's timers to ss", /holds for both connections of a relay/],
  [
    'Under gVisor a socket whose receive queue is full can stop sending, also with a plain pipe()',
    /SOCKPEEK_NO_ADDON.* (process\.exit|worker\.terminate)\(\) in mid-stream/,
  ],
];

beforeEach((context) => {
  const name = context.task.fullName;
  const skip = SKIPS.find(([, ...names]) => names.some((pattern) => pattern.test(name)));
  if (skip) context.skip(skip[0]);
});
