// `npm run test:compat`: installs what the slow matrix needs, then runs it. Arguments go to vitest.
import { asCommand, installProject, PARTS, ROOT, run, setUpExamples } from './setup.mjs';

asCommand(() => {
  installProject();
  setUpExamples();
  PARTS.browser();
  PARTS.toolchains();
  const vitest = ['node', 'node_modules/vitest/vitest.mjs', 'run'];
  run([...vitest, '--config', 'test/compat/vitest.config.ts', ...process.argv.slice(2)], {
    cwd: ROOT,
  });
});
