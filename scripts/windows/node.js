// Runs node.exe under Wine with the given arguments, in a copy of the project that is built for Windows.
import { stageProject } from './stage.js';
import { runNodeExe } from './wine.js';

const { status } = await runNodeExe(process.argv.slice(2), { cwd: stageProject() });
process.exitCode = status;
