// Runs the test suite with the addon turned off. Arguments go to vitest.
import { runTool } from './support/run.js';

await import('./setup.js');
runTool('vitest', 'vitest', ['run', ...process.argv.slice(2)], { env: { ...process.env, SOCKPEEK_NO_ADDON: '1' } });
