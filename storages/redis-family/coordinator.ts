import type { Serializer } from '../../src/codec/serializer.js';
import type {
  ICoordinatedWrite,
  ICoordinator,
  IFencedWrite,
  IFollower,
  ILease,
  ILeaseRequest,
  ISweepOptions,
} from '../../src/storage/coordinator.js';
import type { Problems } from '../../src/storage/problems.js';
import type { Unsubscribe } from '../../src/support/listeners.js';
import { andThen, ignore } from '../../src/support/maybe-async.js';
import { atMost } from '../../src/support/timers.js';
import { Broadcast } from './broadcast/broadcast.js';
import { Queue } from './commands/queue.js';
import { readLife, readValues, roundTrip } from './commands/reads.js';
import { encode } from './commands/values.js';
import { Session } from './connection/session.js';
import type { IClientSource } from './connection/source.js';
import { rethrow } from './errors.js';
import { Fence } from './fencing/fence.js';
import { claimVersions, readVersions } from './fencing/versions.js';
import { Invalidator } from './invalidator.js';
import { VALUES } from './key-layout.js';
import type { ISettings } from './options.js';
import type { RunningSweeps } from './sweeps/running.js';
import { scan } from './sweeps/scan.js';

/** How long `close()` lets writes finish before it destroys the storage's own client. */
const DRAIN_MS = 300;

/** Everything that a storage of the Redis family does, for a strategy and for its own methods. */
export class RedisCoordinator implements ICoordinator {
  defersBareWrites = false;
  readonly dropsKeyVersions = true;
  private readonly session: Session;
  private readonly queue: Queue;
  private readonly broadcast: Broadcast;
  private readonly fence: Fence;
  private readonly invalidator: Invalidator;
  private readonly stopReporting: Unsubscribe;

  constructor(
    private readonly source: IClientSource,
    settings: ISettings,
    serializer: Serializer,
    problems: Problems,
  ) {
    this.session = new Session(source.link, settings, problems, serializer);
    this.stopReporting = source.link.reportTo(problems);
    this.queue = new Queue(this.session, () => {
      source.own?.open();
      if (this.queue.turn === 0) source.link.warn(problems);
      return this.broadcast.use();
    });
    this.broadcast = new Broadcast(this.queue);
    this.invalidator = new Invalidator(this.queue, this.broadcast);
    this.fence = new Fence(this.queue, this, () => this.broadcast.ping());
  }

  read(keys: string[]): Promise<unknown[]> {
    return this.unlessSwept(keys, readValues);
  }

  readAndLease(
    keys: string[],
    request: ILeaseRequest,
  ): Promise<{ values: unknown[]; leases?: (ILease | undefined)[] }> {
    if (this.sweepsOver(keys)) return this.read(keys).then((values) => ({ values }));
    return this.fence.readAndLease(keys, request);
  }

  /** The storage's own followers hear of a write that `isDirectWrite`, since no strategy has told them. */
  async write(writes: ICoordinatedWrite[], isDirectWrite = false): Promise<void> {
    let refusal: Error | undefined;
    const refusals = { report: (error: Error) => void (refusal ??= error) };
    const encoded = writes.map((write) => encode(this.session, write, refusals));
    await this.invalidator.write(encoded, isDirectWrite);
    if (refusal) throw refusal;
  }

  replace(writes: IFencedWrite[]): Promise<boolean[]> {
    return Promise.resolve(
      andThen(this.fence.handOver(writes), (all) => this.invalidator.replace(all)),
    );
  }

  deleteByPrefix(
    prefix: string,
    onProgress?: () => void,
    options?: ISweepOptions,
    isDirectWrite = false,
  ): Promise<void> {
    return this.invalidator.deleteByPrefixes([prefix], isDirectWrite, onProgress, options);
  }

  deleteByPrefixes(prefixes: string[], onProgress?: () => void): Promise<void> {
    return this.invalidator.deleteByPrefixes(prefixes, false, onProgress);
  }

  revoke(prefix: string, onProgress?: () => void): Promise<void> {
    return this.invalidator.endLeasesUnder(prefix, onProgress);
  }

  lease(keys: string[], request: ILeaseRequest): Promise<(ILease | undefined)[]> {
    return this.fence.lease(keys, request);
  }

  commit(writes: IFencedWrite[]): Promise<boolean[]> {
    return this.fence.commit(writes);
  }

  release(leases: ILease[]): Promise<boolean[] | undefined> {
    return this.fence.release(leases);
  }

  readTags(tagKeys: string[]): Promise<(string | undefined)[]> {
    return this.unlessSwept(tagKeys, readVersions);
  }

  claimTags(tagKeys: string[], lifetime: number): Promise<string[]> {
    return claimVersions(this.queue, tagKeys, lifetime);
  }

  follow(follower: IFollower): Unsubscribe {
    return this.session.settings.broadcast ? this.broadcast.follow(follower) : ignore;
  }

  catchUp(): Promise<boolean> | undefined {
    const ping = this.broadcast.ping();
    return ping && Promise.resolve(ping.wait());
  }

  whenPeersHeard(): Promise<void> | undefined {
    return this.invalidator.unconfirmed;
  }

  turn(): number {
    return this.queue.turn;
  }

  outage(): string | undefined {
    return this.session.link.outage() ?? this.broadcast.outage();
  }

  /** Whether a request is overdue at one primary of a Cluster while another answers. */
  isPartlyDown(): boolean {
    return this.session.link.cluster?.nodes.isPartlyDown() ?? false;
  }

  /** See `IStorageCapabilities.remainingLife`. */
  async remainingLife(keys: string[]): Promise<(number | undefined)[]> {
    const lives = await this.queue.add(readLife, keys);
    return lives.map((left) => (left >= 0 ? left : left === -1 ? Infinity : undefined));
  }

  /** Each key under `prefix`, once. */
  async *keys(prefix: string, onProgress?: () => void): AsyncGenerator<string> {
    // SCAN repeats keys when the server resizes its table.
    const seen = new Set<string>();
    try {
      await roundTrip(this.queue);
      for await (const page of scan(this.session, VALUES, prefix)) {
        onProgress?.();
        for (const { key } of page) if (seen.size < seen.add(key).size) yield key;
      }
    } catch (error) {
      rethrow(error);
    }
  }

  /** Stops all background work, and destroys the client if it is the storage's own. */
  async close(): Promise<void> {
    const resigned = this.broadcast.close();
    this.fence.close();
    const drains = this.queue.isUsed && (this.source.own || this.defersBareWrites);
    if (drains || resigned) {
      await atMost(DRAIN_MS, Promise.allSettled([resigned, drains && roundTrip(this.queue)]));
      // Under `waitForPeers`, that round trip has joined the subscription again.
      void this.broadcast.close();
    }
    this.stopReporting();
    this.source.own?.destroy();
  }

  /** What `read` finds under `keys`, less what a running sweep is about to remove. */
  private unlessSwept<T>(
    keys: string[],
    read: (queue: Queue, keys: string[]) => Promise<T[]>,
  ): Promise<(T | undefined)[]> {
    const sweeps = this.sweepsOver(keys);
    if (!sweeps) return read(this.queue, keys);
    return sweeps.stillCovers(this.session, keys).then(async (isSwept) => {
      const values = await read(this.queue, keys);
      return values.map((value, index) => (isSwept[index] ? undefined : value));
    });
  }

  /** The running sweeps, if one of `keys` may be under them. */
  private sweepsOver(keys: string[]): RunningSweeps | undefined {
    const sweeps = this.broadcast.subscription?.sweeps;
    return sweeps && !sweeps.isEmpty && keys.some((key) => sweeps.covers(key)) ? sweeps : undefined;
  }
}
