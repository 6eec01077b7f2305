import { keyPrefixOf } from '../../../storages/local/key-prefix.js';
import { MemcachedStorage, type IMemcachedStorageOptions } from '../../../storages/memcached.js';
import type { ISerializationOptions } from '../../codec/options.js';
import type { CacheStorage } from '../../storage/contract.js';
import { FsJsonStorage } from '../../storage/fs/fs-json-storage.js';
import { ExpirationStrategy, strategyOf } from '../../strategy/expiration-strategy.js';
import { createListView } from '../../strategy/sources.js';
import { VIEW, View, viewOf } from '../../strategy/view.js';
import { messageOf, type CacheError } from '../../support/errors.js';
import { usageError } from '../failure.js';
import { namespaceHint } from '../namespaces.js';
import { durationOf, type Options } from '../options.js';
import { PlainClasses } from '../plain-classes.js';
import { wrongPrefixHint } from '../prefixes.js';
import type { Terminal } from '../terminal.js';
import { showName } from '../text.js';
import { parseAddress } from './address.js';
import { loadStrategy } from './config.js';
import { checkCacheFile, type FileIntent } from './file.js';
import { loadInstalled } from './installed.js';
import { connectRedis } from './redis.js';

const DEFAULT_TIMEOUT_MS = 3000;
const DEFAULT_MODULE_TIMEOUT_MS = 10_000;
const MAX_TIMEOUT_MS = 86_400_000;

/** The cache that a command works on. */
export interface ITarget {
  /** The strategy, inside the namespace that was asked for. */
  cache: ExpirationStrategy;
  view: View;
  /** Says which cache it is, without credentials. */
  label: string;
  /** Each tier's latest failure among those that are reported and not thrown. */
  problems: Map<string | undefined, CacheError>;
  /** Warns, and says so, if nothing is stored under the key prefix but other caches exist. */
  warnIfWrongPrefix: () => Promise<boolean>;
  /** Warns if another namespace has a key that passes `isWanted`. */
  warnIfInNamespace: (isWanted: (key: string) => boolean) => Promise<void>;
  /** The classes whose instances have been read as plain data. */
  unknownClasses: ReadonlySet<string>;
  close(): Promise<void>;
}

interface ISource {
  tier: CacheStorage | ExpirationStrategy;
  label: string;
  /** What to say if the key prefix seems wrong. */
  hint?: () => Promise<string | undefined>;
}

/** Opens the cache that `options` name. A file is checked against `intent`. */
export async function openTarget(
  options: Options,
  terminal: Terminal,
  intent?: FileIntent,
): Promise<ITarget> {
  const givenMs =
    options.timeout === undefined
      ? undefined
      : Math.min(durationOf(options.timeout, '--timeout'), MAX_TIMEOUT_MS);
  const timeoutMs = givenMs ?? DEFAULT_TIMEOUT_MS;
  const classes = new PlainClasses();
  const source =
    options.config === undefined
      ? await fromUrl(options, timeoutMs, classes, intent)
      : await fromConfig(options.config, options, terminal, givenMs ?? DEFAULT_MODULE_TIMEOUT_MS);
  // An app's strategy becomes a tier too: its own timeout leaves no time to connect.
  const root = new ExpirationStrategy(source.tier, { storageTimeout: timeoutMs / 1000 });
  const problems: ITarget['problems'] = new Map();
  root.on('error', (error) => {
    // A server that forbids scripts or pub/sub still answers every read.
    if (!error.message.includes('the server forbids')) problems.set(error.tier, error);
    terminal.say(`warning: ${messageOf(error)}`);
  });
  const names = options.namespace ?? [];
  const cache = names.reduce((outer, name) => outer.namespace(name), root);
  const inside = names.length > 0 ? `, namespace ${names.map(showName).join(' > ')}` : '';
  const label = source.label + inside;
  const warnIfWrongPrefix = async (): Promise<boolean> => {
    const hint = await source.hint?.();
    if (hint) terminal.say(`warning: ${hint}`);
    return hint !== undefined;
  };
  const warnIfInNamespace: ITarget['warnIfInNamespace'] = async (isWanted) => {
    const hint = await namespaceHint(cache[VIEW], isWanted, timeoutMs);
    if (hint) terminal.say(`warning: ${hint}`);
  };
  return {
    cache,
    view: cache[VIEW],
    label,
    problems,
    warnIfWrongPrefix,
    warnIfInNamespace,
    unknownClasses: classes.names,
    close: () => root.close(),
  };
}

async function fromUrl(
  options: Options,
  timeoutMs: number,
  plainClasses: PlainClasses,
  intent?: FileIntent,
): Promise<ISource> {
  const classes = plainClasses as unknown as ISerializationOptions['classes'];
  const { url = process.env.TIERCACHE_URL ?? '', prefix: keyPrefix } = options;
  if (url.trim() === '') throw usageError('name a cache with --url, TIERCACHE_URL or --config');
  if (options.export !== undefined) throw usageError('--export needs --config');
  const address = parseAddress(url.trim());
  let { label } = address;
  let storage: CacheStorage;
  let hint: ISource['hint'];
  if (address.kind === 'file') {
    if (keyPrefix !== undefined) throw usageError('a JSON file has no key prefix: drop --prefix');
    checkCacheFile(address.path, intent);
    storage = new FsJsonStorage(address.path, { classes });
  } else {
    if (keyPrefix !== undefined) label += `, prefix ${JSON.stringify(keyPrefix)}`;
    if (address.kind === 'redis') {
      const client = await connectRedis(address, timeoutMs);
      storage = client.storage({ keyPrefix, classes });
      hint = () => {
        const database = client.storage({ keyPrefix: '', broadcast: false, classes });
        return wrongPrefixHint(database, keyPrefixOf({ keyPrefix }), timeoutMs);
      };
    } else {
      storage = openMemcached(address.servers, { keyPrefix, classes }, timeoutMs);
    }
  }
  return { tier: options.bare ? strategyOf(createListView([storage])) : storage, label, hint };
}

function openMemcached(
  servers: string[],
  options: IMemcachedStorageOptions,
  timeout: number,
): CacheStorage {
  type Client = new (servers: string[], options: object) => { end(): void };
  const { module: Memcached } = loadInstalled<Client>(['memcached'], 'memcached');
  return new MemcachedStorage({ client: new Memcached(servers, { timeout }), ...options });
}

async function fromConfig(
  path: string,
  options: Options,
  terminal: Terminal,
  timeoutMs: number,
): Promise<ISource> {
  const clash = (['url', 'prefix', 'bare'] as const).find((name) => options[name] !== undefined);
  if (clash) throw usageError(`--${clash} and --config cannot be used together`);
  terminal.divertOtherOutput();
  const strategy = await loadStrategy(path, options.export, timeoutMs);
  const { engine, defaults, ofTenant } = viewOf(strategy)!;
  const storages = engine.tiers.all.map(({ guard }) => guard.facade.storage);
  for (const { jsonFilePath } of storages as Partial<FsJsonStorage>[]) {
    if (typeof jsonFilePath === 'string') checkCacheFile(jsonFilePath, 'create');
  }
  if (storages.every(({ isSynchronous, isShared }) => isSynchronous && !isShared)) {
    terminal.say('warning: this cache has no shared tier, so no running app is seen or changed');
  }
  // There is no request here, so a cache with tenants is used from its root, as with --namespace.
  const root = ofTenant && strategyOf(new View(engine, '', defaults));
  return { tier: root ?? strategy, label: path };
}
