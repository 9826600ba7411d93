// Runs actionlint on the GitHub workflows, and checks that each npm script that they call exists.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { condaProgram } from './support/conda.js';
import { fail, filesIn, readJson, root, run } from './support/run.js';

const actionlint = condaProgram('actionlint', '1.7.12');
const { scripts } = readJson('package.json');
for (const file of filesIn(['.github/workflows'])) {
  run(actionlint, [file]);
  for (const [, name = ''] of readFileSync(join(root, file), 'utf8').matchAll(/npm run ([\w:-]+)/g)) {
    if (!(name in scripts)) fail(`${file} calls "npm run ${name}", which package.json does not have`);
  }
  console.log(`ok   ${file}`);
}
