// A vitest set-up file. vitest ends its workers with a signal, so they never reach LeakSanitizer's check at exit.
import { createRequire } from 'node:module';
import { afterAll } from 'vitest';

export const faults = createRequire(import.meta.url)(`${process.env.SOCKPEEK_PREBUILD}/build/faults.node`);

afterAll(() => faults.checkLeaks());
