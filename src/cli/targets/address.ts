// Reads --url. No error here quotes it: in a malformed URL, any part may be the password.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { usageError, type Failure } from '../failure.js';

/** One Redis server, or any node of a cluster. */
export interface IRedisAddress {
  kind: 'redis';
  /** The address without its credentials. */
  label: string;
  host: string;
  port: number;
  usesTls: boolean;
  database: number;
  /** 4 or 6 to use only that version of IP; 0 for either. */
  family: number;
  username: string | undefined;
  password: string | undefined;
}

/** Where a cache is. */
export type Address =
  | IRedisAddress
  | { kind: 'memcached'; label: string; servers: string[] }
  | { kind: 'file'; label: string; path: string };

const REDIS_FORM =
  '[user:password@]host[:port][/db] after redis://, with any / ? # or % in the password percent-encoded';
const MEMCACHED_FORM = 'memcached://host[:port][,host...], with no password';
const REDIS_PARAMETERS = ['db', 'family', 'username', 'password'];

/** The address in `text`, or a usage error. */
export function parseAddress(text: string): Address {
  const scheme = /^([a-z]+):\/\//i.exec(text)?.[1].toLowerCase();
  if (scheme === 'redis' || scheme === 'rediss') return parseOr(REDIS_FORM, parseRedis, text);
  if (scheme === 'memcached') return parseOr(MEMCACHED_FORM, parseMemcached, text);
  if (scheme === 'file') return parseOr('file:///path', (url) => file(fileURLToPath(url)), text);
  const looksLikePath = /\.json$|^\.{0,2}[\\/]/i.test(text) && !mayHoldPassword(text);
  if (looksLikePath || existsSync(text)) return file(text);
  throw malformed('redis://..., rediss://..., memcached://... or the path of a JSON file');
}

/** Whether `text`, given as a path, could be a mistyped URL with credentials. */
export function mayHoldPassword(text: string): boolean {
  return /:\/\/|:.*@|password=/is.test(text.replace(/^[a-z]:[\\/]/i, ''));
}

function malformed(form: string): Failure {
  return usageError(`the URL is not valid. It must be ${form}`);
}

function parseOr(
  form: string,
  parse: (text: string) => Address | undefined,
  text: string,
): Address {
  try {
    const address = parse(text);
    if (address) return address;
  } catch {
    // The error of a URL holds the URL.
  }
  throw malformed(form);
}

function file(name: string): Address {
  const path = resolve(name);
  return { kind: 'file', label: path, path };
}

function parseRedis(text: string): Address | undefined {
  const url = new URL(text);
  const { searchParams: query, hostname } = url;
  const database = query.get('db') ?? url.pathname.slice(1);
  const family = query.get('family') ?? '0';
  const port = Number(url.port || 6379);
  const isValid =
    /^([\w.-]+|\[.+\])$/.test(hostname) &&
    port > 0 &&
    url.hash === '' &&
    /^\d*$/.test(database) &&
    /^[046]$/.test(family) &&
    [...query.keys()].every((name) => REDIS_PARAMETERS.includes(name));
  if (!isValid) return undefined;
  const username = query.get('username') ?? decodeURIComponent(url.username);
  const password = query.get('password') ?? decodeURIComponent(url.password);
  return {
    kind: 'redis',
    label: `${url.protocol}//${hostname}:${port}${database && `/${database}`}`,
    host: hostname.replace(/^\[|\]$/g, ''),
    port,
    usesTls: url.protocol === 'rediss:',
    database: Number(database),
    family: Number(family),
    // As for redis-cli, a lone word before the @ is the password.
    username: (password && username) || undefined,
    password: password || username || undefined,
  };
}

function parseMemcached(text: string): Address | undefined {
  const hosts = text.slice('memcached://'.length).replace(/\/$/, '').split(',');
  const isValid = (host: string): boolean => {
    const match = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::(\d+))?$/i.exec(host);
    const port = Number(match?.[1] ?? 11211);
    return match !== null && port > 0 && port < 2 ** 16;
  };
  if (!hosts.every(isValid)) return undefined;
  return { kind: 'memcached', label: `memcached://${hosts.join(',')}`, servers: hosts };
}
