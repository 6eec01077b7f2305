import { createHash } from 'node:crypto';
import type { Argument } from '../clients/driver.js';

type Value = string | number;

/**
 * An input whose name ends in `[]` is a list. Any other is one value, or false if it is left out.
 * Only `data` may be bytes.
 */
export type Inputs<Name extends string> = {
  [N in Name as N extends `${infer List}[]` ? List : N]: N extends `${string}[]`
    ? Value[]
    : (N extends 'data' ? Buffer : Value) | undefined;
};

/** What a script takes, by the names that its body uses. */
interface ISignature<Name> {
  keys: Name[];
  args: Name[];
  /**
   * It is safe even if commands that were sent after it run first. Only such a script is sent by its
   * hash, since a server that has lost its scripts makes it run late.
   */
  mayRunLate?: boolean;
}

const inputOf = (text: string): { name: string; isList: boolean } => ({
  name: text.replace('[]', ''),
  isList: text.endsWith('[]'),
});

/** These would have to be escaped, so each is an argument of its own. */
const isRaw = (name: string): boolean => name === 'data' || name === 'message';

/**
 * A Lua script that is given its inputs by name. Its first argument is one JSON array, which costs both
 * ends less than an argument for each item: where in KEYS each key or list ends, and then the other inputs.
 */
export class Script<Name extends string> {
  readonly lua: string;
  readonly mayRunLate: boolean;
  private readonly keys: ReturnType<typeof inputOf>[];
  private readonly args: ReturnType<typeof inputOf>[];
  private readonly raw: string[];
  private sha: string | undefined;

  constructor({ keys, args, mayRunLate = false }: ISignature<Name>, body: string) {
    this.mayRunLate = mayRunLate;
    this.keys = keys.map(inputOf);
    this.args = args.filter((name) => !isRaw(name)).map(inputOf);
    this.raw = args.filter(isRaw);
    this.lua = [
      'local input, NONE = cjson.decode(ARGV[1]), {}',
      ...this.keys.map(({ name, isList }, index) => {
        const [from, to] = [`input[${index + 1}]`, `input[${index + 2}]`];
        const found = isList ? `{unpack(KEYS, ${from} + 1, ${to})} or NONE` : `KEYS[${to}]`;
        return `local ${name} = ${from} < ${to} and ${found}`;
      }),
      ...this.args.map(
        ({ name, isList }, index) =>
          `local ${name} = input[${keys.length + index + 2}]${isList ? ' or NONE' : ''}`,
      ),
      ...this.raw.map((name, index) => `local ${name} = ARGV[${index + 2}]`),
      body,
    ].join('\n');
  }

  get hash(): string {
    return (this.sha ??= createHash('sha1').update(this.lua).digest('hex'));
  }

  /** The arguments of EVAL. A proxy sends the script to the shard of `anchor`, if that is given. */
  argumentsFor(inputs: Inputs<Name>, anchor?: string): Argument[] {
    const given = inputs as Record<string, string | string[] | undefined>;
    const all: Argument[] = anchor === undefined ? [this.lua, ''] : [this.lua, '', anchor];
    const input: unknown[] = [all.length - 2];
    for (const { name } of this.keys) {
      const keys = given[name];
      if (typeof keys === 'string') all.push(keys);
      else if (keys) for (const key of keys) all.push(key);
      input.push(all.length - 2);
    }
    all[1] = String(all.length - 2);
    for (const { name, isList } of this.args) {
      const value = given[name];
      input.push(value === undefined || (isList && value.length === 0) ? false : value);
    }
    all.push(toJson(input));
    for (const name of this.raw) all.push(given[name] as Argument);
    return all;
  }
}

/** Lua refuses half a surrogate pair, so that becomes what UTF-8 would have made of it. */
function toJson(input: object): string {
  const text = JSON.stringify(input);
  if (!text.includes('\\ud')) return text;
  return JSON.stringify(input, (_, it: unknown) =>
    typeof it === 'string' ? Buffer.from(it).toString() : it,
  );
}

/** A script is sent whole this often, which also loads it, before its hash is worth the risk. */
const SENT_WHOLE = 16;

/** Which scripts one client may send by their hashes. */
export class ScriptHashes {
  /** The server or its permissions allow only EVAL. */
  areRefused = false;
  /** How many scripts have had to be sent again, and so have run behind later commands. */
  lateRuns = 0;
  private readonly counts = new Map<object, number>();

  /** Counts a use of `script`, and tells whether its hash will do. */
  mayUse(script: Script<string>): boolean {
    if (!script.mayRunLate || this.areRefused) return false;
    const sent = this.counts.get(script) ?? 0;
    if (sent < SENT_WHOLE) this.counts.set(script, sent + 1);
    return sent === SENT_WHOLE;
  }
}
