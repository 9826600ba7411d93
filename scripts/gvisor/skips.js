// The tests that cannot hold under gVisor, each with what gVisor does differently.
import { beforeEach } from 'vitest';

/** @type {[reason: string, ...names: RegExp[]][]} */
const SKIPS = [];

beforeEach((context) => {
  const name = context.task.fullName;
  const skip = SKIPS.find(([, ...names]) => names.some((pattern) => pattern.test(name)));
  if (skip) context.skip(skip[0]);
});
