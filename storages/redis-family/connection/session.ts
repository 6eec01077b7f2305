import type { Serializer } from '../../../src/codec/serializer.js';
import type { Problems } from '../../../src/storage/problems.js';
import { messageOf } from '../../../src/support/errors.js';
import type { Argument, Send } from '../clients/driver.js';
import { forbidsScripts, isLasting, sanitize } from '../errors.js';
import { KeyLayout } from '../key-layout.js';
import type { ISettings } from '../options.js';
import type { Link } from './link.js';
import type { Inputs, Script } from './script.js';
import { Unanswered } from './unanswered.js';

/** How a script is run, and the nearest thing that plain commands can do. */
export interface IScriptCall<R> {
  /** The slot of its keys on a Cluster. */
  slot: number | undefined;
  /** Whether text replies come as buffers. */
  asBytes?: boolean;
  /** Stands in where scripts are forbidden, and gives a reply of the same shape. */
  plain(send: Send): Promise<R>;
  /**
   * Stands in while the slot moves to another primary, when Redis takes only commands with one key.
   * A script that has none, and several keys, fails until the move is over.
   */
  stepwise?(send: Send): Promise<R>;
}

const CONSEQUENCES = {
  scripts:
    'the server forbids scripts (EVAL), so writes are not fenced against other processes and ' +
    '`lock` has no effect. Allow EVAL to get both back',
  'pub/sub':
    'the server forbids pub/sub, so local tiers cannot follow invalidations by other processes ' +
    'and keep their copies only briefly. Allow PUBLISH and SUBSCRIBE, or set `broadcast: false`',
  peers:
    '`waitForPeers` needs scripts and pub/sub, and the server forbids one. This process serves no ' +
    'local copies and waits for no peer. Allow EVAL, PUBLISH and SUBSCRIBE, or drop the option',
  'cluster nodes':
    'the server forbids CLUSTER NODES, so a clear or prefix delete during a reshard may miss keys ' +
    'that are moving. Allow it',
  'several keys':
    'this Redis address hides several shards, as a proxy or Redis Enterprise does, so each ' +
    'command now names one key. Set `sharded: true`, or use a Cluster client if it is a Cluster',
};

/** The commands that name no key, which a proxy may lack. */
const KEYLESS = new Set(['publish', 'scan']);

/** One storage's use of one client. Every command that it sends goes through here. */
export class Session {
  /** Where this storage's keys live. */
  readonly layout: KeyLayout;
  /** Only in a copy from `anchoredAt`. */
  private readonly anchor?: string;
  /** The commands that await their replies. Such copies share this and `lacks`. */
  readonly unanswered = new Unanswered();
  /** What it has had to do without. */
  private readonly lacks = new Set<keyof typeof CONSEQUENCES>();

  constructor(
    readonly link: Link,
    readonly settings: ISettings,
    readonly problems: Problems,
    readonly serializer: Serializer,
  ) {
    if (link.driver.isMock) this.lacks.add('scripts');
    this.layout = new KeyLayout(link.driver, settings.keyPrefix, () => this.isSpread);
  }

  /** Whether the client's one address hides several shards, by the option or as it turned out. */
  get isSharded(): boolean {
    return !this.link.cluster && (this.settings.sharded || this.link.endpoint.isSharded);
  }

  /** Whether keys lie on several servers, so that only the commands for one key keep their order. */
  get isSpread(): boolean {
    return this.link.cluster !== undefined || this.settings.sharded || this.link.endpoint.isSharded;
  }

  /** Reports, once, that the server denies `feature` or is sharded, and redoes what relied on it. */
  lack(feature: keyof typeof CONSEQUENCES, reason?: unknown): void {
    if (this.lacks.size === this.lacks.add(feature).size) return;
    const detail = reason === undefined ? '' : ` (${sanitize(reason).message})`;
    this.problems.report(new Error(CONSEQUENCES[feature] + detail));
    if (feature === 'scripts' || feature === 'several keys') this.unanswered.redo();
  }

  /**
   * A copy whose scripts run on the shard of the key `anchor`. A proxy goes by a script's first key
   * and by a hash of its own, so this is what keeps a value's leases and lock beside it.
   */
  anchoredAt(anchor: string): Session {
    return Object.create(this, { anchor: { value: anchor } }) as Session;
  }

  /** Takes over what the client's endpoint is now known to be. */
  adapt(): void {
    const { isSharded, noScripts } = this.link.endpoint;
    if (isSharded && !this.settings.sharded) this.lack('several keys');
    if (noScripts) this.lack('scripts', noScripts);
  }

  /** Sends a plain command. */
  send<R>(command: string, args: Argument[], slot?: number, asBytes?: boolean): Promise<R> {
    const { link } = this;
    if (!KEYLESS.has(command)) return link.send(command, args, slot, asBytes) as Promise<R>;
    return link.keyless.send(command, args, () =>
      link.send(command, args, slot, asBytes),
    ) as Promise<R>;
  }

  /** Runs a script for a `Batch`, or its plain commands on a server that forbids scripts. */
  run<Name extends string, R>(
    script: Script<Name>,
    inputs: Inputs<Name>,
    call: IScriptCall<R>,
  ): Promise<R> {
    const { slot, asBytes, plain, stepwise } = call;
    if (this.lacks.has('scripts'))
      return plain((command, args, inBytes) => this.send(command, args, slot, inBytes));
    const { link } = this;
    const { hashes, driver } = link;
    const evaluate = (command: string, args: Argument[]): Promise<R> =>
      (link.cluster?.send({ command, args, asBytes, stepwise }, slot) ??
        link.send(command, args, slot, asBytes)) as Promise<R>;
    const args = script.argumentsFor(inputs, this.anchor);
    const whole = (): Promise<R> => {
      const reply = evaluate('eval', args);
      // Right at the reply, before a read behind the script is answered as if that had run.
      reply.catch((error: unknown) => forbidsScripts(error) && this.lack('scripts', error));
      return reply;
    };
    // A proxy may hang up on EVALSHA.
    if (this.isSharded || !driver.survivesUnknownCommands || !hashes.mayUse(script)) return whole();
    const byHash = args.slice();
    byHash[0] = script.hash;
    return evaluate('evalsha', byHash).catch(async (error: unknown) => {
      // If scripts have turned out to be forbidden meanwhile, it has been redone already.
      if (!isLasting(error) || this.lacks.has('scripts')) throw error;
      hashes.lateRuns++;
      const reply = await whole();
      hashes.areRefused ||= !messageOf(error).startsWith('NOSCRIPT');
      return reply;
    });
  }
}
