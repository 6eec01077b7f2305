// `npm run demo`: works on a fresh clone, and needs no server and no build.
import { asCommand, installProject, ROOT, run } from './setup.mjs';

asCommand(() => {
  installProject();
  run(['node', '--import', 'tsx', 'examples/demo.ts'], { cwd: ROOT });
});
