import type { IDriver } from './clients/driver.js';
import { BLANK_SALT, hasEmptyTag, saltToMove, slotOf } from './slots.js';

/** What follows the prefix in every name that is not simply a user's key. */
const RESERVED = '!';
const ESCAPED = `${RESERVED}key:`;
/** What the names of leases and locks have in common. */
const SIDE = `${RESERVED}l`;
const SIDE_HEAD = /^!(?:lease|lock)(?:\{[@-O]{4}\})?:/;

/** With the `u` flag, a surrogate matches only when it has no partner. */
const LONE_SURROGATE = /[\ud800-\udfff]/u;
const LOST_IN_UTF8 = /[\ud800-\udfff\ufffd]/gu;

/** Whether `text` comes back unchanged from UTF-8. Node 20 has the method; ES2023 does not. */
export function isWellFormed(text: string): boolean {
  return (text as string & { isWellFormed(): boolean }).isWellFormed();
}

/** What comes before the first part of `text` that UTF-8 would lose. */
export function wellFormedStart(text: string): string {
  return text.split(LONE_SURROGATE, 1)[0];
}

/** The key stays readable at the end of its escaped form, so that one pattern finds both forms. */
function escape(key: string): string {
  if (key[0] !== RESERVED && isWellFormed(key)) return key;
  let units = '';
  const text = key.replace(LOST_IN_UTF8, (unit) => {
    units += unit.charCodeAt(0).toString(16);
    return '\ufffd';
  });
  return `${ESCAPED}${units}:${text}`;
}

function unescape(text: string): string | undefined {
  if (text[0] !== RESERVED) return text;
  if (!text.startsWith(ESCAPED)) return undefined;
  let at = ESCAPED.length;
  return text
    .slice(text.indexOf(':', at) + 1)
    .replaceAll('\ufffd', () => String.fromCharCode(parseInt(text.slice(at, (at += 4)), 16)));
}

function literal(text: string): string {
  return text.replace(/[\\*?[\]]/g, '\\$&');
}

/** One kind of name, as a scan looks for it. */
export interface INameFamily {
  /** What each such name has right after the prefixes. */
  lead: string;
  /** The key that the text after the prefixes belongs to, if it is of this kind. */
  keyOf(text: string): string | undefined;
}

/** The names that hold values. */
export const VALUES: INameFamily = { lead: '', keyOf: unescape };

/** The names that hold leases and locks. */
export const SIDE_KEYS: INameFamily = {
  lead: SIDE,
  keyOf: (text) => (SIDE_HEAD.test(text) ? unescape(text.replace(SIDE_HEAD, '')) : undefined),
};

/** The names that hold values, leases or locks. */
export const ALL_KEYS: INameFamily = {
  lead: '',
  keyOf: (text) => SIDE_KEYS.keyOf(text) ?? VALUES.keyOf(text),
};

/** Where things live in Redis. A "name" is a Redis key in the form that the client is given. */
export class KeyLayout {
  /** The channel for invalidations. */
  readonly channel: string;
  /** The hash through which running loads watch tags. */
  readonly watchName: string;
  /** What the names start with that find out what is behind an address. */
  readonly probeBase: string;
  /** Where running prefix deletes are recorded. */
  readonly sweepsName: string;
  /** Where the processes with `waitForPeers` register. */
  readonly peersName: string;
  /** On one server, how many bytes come before the key in the name of its leases. */
  readonly leaseLead: number;
  /** Both prefixes, as the server sees them. */
  private readonly fullPrefix: string;
  /** The part of that which the client adds by itself, and the part which it does not. */
  private readonly implied: string;
  private readonly base: string;
  private readonly leaseHead: string;
  private readonly lockHead: string;

  constructor(
    driver: IDriver,
    keyPrefix: string,
    private readonly hasSlots: () => boolean,
  ) {
    this.fullPrefix = driver.keyPrefix + keyPrefix;
    this.implied = driver.addsKeyPrefix ? driver.keyPrefix : '';
    this.base = this.fullPrefix.slice(this.implied.length);
    this.channel = `${this.fullPrefix}${RESERVED}invalidations`;
    this.watchName = `${this.base}${RESERVED}watch`;
    this.sweepsName = `${this.base}${RESERVED}sweeps`;
    this.peersName = `${this.base}${RESERVED}peers`;
    this.leaseHead = `${this.base}${RESERVED}lease:`;
    this.lockHead = `${this.base}${RESERVED}lock:`;
    this.leaseLead = Buffer.byteLength(this.implied + this.leaseHead);
    this.probeBase = `${this.base}${RESERVED}probe:`;
  }

  /** The name that holds the value of `key`. */
  nameOf(key: string): string {
    return this.base + escape(key);
  }

  /** The slot of `name` on a Cluster or a sharded endpoint, and `undefined` elsewhere. */
  slotOf(name: string): number | undefined {
    return this.hasSlots() ? slotOf(this.implied + name) : undefined;
  }

  /** The name of the leases or of the lock of `key`. */
  sideNameOf(kind: 'lease' | 'lock', key: string, slot: number | undefined): string {
    return this.side(kind, escape(key), slot);
  }

  /** The same for the key of each item. */
  sideNamesOf(
    kind: 'lease' | 'lock',
    items: { key: string }[],
    slot: number | undefined,
  ): string[] {
    return items.map(({ key }) => this.side(kind, escape(key), slot));
  }

  /** A SCAN pattern for a family's names under `prefix`. It finds more, so `match` must follow. */
  pattern({ lead }: INameFamily, prefix: string): string {
    const text = wellFormedStart(prefix);
    return `${literal(this.fullPrefix)}${lead}*${text && `${literal(text)}*`}`;
  }

  /** The key and the name behind what SCAN `found`, if it is of `family` and under `prefix`. */
  match(
    family: INameFamily,
    prefix: string,
    found: string,
  ): { key: string; name: string } | undefined {
    const key = family.keyOf(found.slice(this.fullPrefix.length));
    return key?.startsWith(prefix) ? { key, name: found.slice(this.implied.length) } : undefined;
  }

  private side(kind: 'lease' | 'lock', text: string, slot: number | undefined): string {
    if (slot === undefined) return (kind === 'lease' ? this.leaseHead : this.lockHead) + text;
    const head = this.base + RESERVED + kind;
    const blank = `${head}{${BLANK_SALT}}:`;
    // After a prefix with `{}` no hash tag counts, so the salt has to come last.
    if (hasEmptyTag(this.fullPrefix)) {
      return blank + text + saltToMove(this.implied + blank + text + BLANK_SALT, slot);
    }
    return `${head}{${saltToMove(this.implied + blank, slot)}}:${text}`;
  }
}
