import { startMemcached } from './servers.js';

console.log((await startMemcached()).port);
process.stdin.resume();
