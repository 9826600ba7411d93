// Writes the report of the public types, api/sockpeek.api.md. With `--check` it fails if the report is out of date.
import { installDependencies } from './support/dependencies.js';
import { runTool } from './support/run.js';

installDependencies();
// Imported late: it needs the packages that were just installed.
const { buildLibrary } = await import('./build-typescript.js');
buildLibrary();
const mode = process.argv.includes('--check') ? '--print-api-report-diff' : '--local';
runTool('@microsoft/api-extractor', 'api-extractor', ['run', '--config', 'api/api-extractor.json', mode]);
