import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { ExpirationStrategy } from '../../strategy/expiration-strategy.js';
import { viewOf } from '../../strategy/view.js';
import { messageOf } from '../../support/errors.js';
import { usageError } from '../failure.js';
import { withinTime } from '../time-limit.js';
import { mayHoldPassword } from './address.js';

type Exports = Record<string, unknown>;

/** The strategy that the module at `path` exports: as `name`, by default, or as its only one. */
export async function loadStrategy(
  path: string,
  name: string | undefined,
  timeoutMs: number,
): Promise<ExpirationStrategy> {
  const url = pathToFileURL(locate(path)).href;
  const loaded = await withinTime(timeoutMs, 'it did not finish', import(url)).catch((error) => {
    const hint =
      (error as NodeJS.ErrnoException | undefined)?.code === 'ERR_UNKNOWN_FILE_EXTENSION'
        ? '. Give the compiled file, or set NODE_OPTIONS="--import tsx"'
        : '';
    throw new Error(`cannot load ${path}: ${messageOf(error)}${hint}`);
  });
  // All that a CommonJS module exports is under `default`, its own `default` too.
  const exported: Exports = { ...loaded, ...(!viewOf(loaded.default) && loaded.default) };
  const names = Object.keys(exported).filter((it) => viewOf(exported[it]));
  if (names.length === 0) throw usageError(`${path} exports no ExpirationStrategy`);
  const isOnlyOne = names.every((it) => exported[it] === exported[names[0]]);
  const chosen = name ?? (isOnlyOne ? names[0] : 'default');
  if (names.includes(chosen)) return exported[chosen] as ExpirationStrategy;
  throw usageError(`choose one of the strategies in ${path} with --export: ${names.join(', ')}`);
}

function locate(path: string): string {
  try {
    return createRequire(import.meta.url).resolve(resolve(path));
  } catch {
    throw usageError(
      `--config: there is no such module${mayHoldPassword(path) ? '' : `: ${path}`}`,
    );
  }
}
