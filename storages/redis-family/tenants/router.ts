import type {
  ICoordinator,
  IFencedWrite,
  IFollower,
  ILease,
} from '../../../src/storage/coordinator.js';
import type { Unsubscribe } from '../../../src/support/listeners.js';
import { ignore } from '../../../src/support/maybe-async.js';
import type { Link } from '../connection/link.js';
import type { RedisCoordinator } from '../coordinator.js';
import type { Granter, IHeldLease } from '../fencing/fence.js';
import type { ISettings } from '../options.js';
import { MergedBroadcast } from './merged-broadcast.js';

/** Beyond this many clients, the one that was used longest ago is let go until its next use. */
const MAX_CLIENTS = 1000;

/**
 * A load may end in any context, so its write goes to the coordinator that gave the lease, even one
 * that has been let go. Its queue gathers such writes into one batch again.
 */
const granterOf = (lease: ILease): Granter => (lease as IHeldLease).granter;

/**
 * The coordinator of a storage that was given a function. The function may answer by the caller's
 * async context, so it is asked in every call, and each client has a coordinator of its own.
 */
export class ClientRouter implements Required<ICoordinator> {
  readonly dropsKeyVersions = true;
  /** Whether bare writes do not wait for the server. */
  defersBareWrites = false;
  /** In the order of their last use. */
  private readonly coordinators = new Map<Link, RedisCoordinator>();
  private latest: { link: Link; coordinator: RedisCoordinator } | undefined;
  private readonly broadcast: MergedBroadcast;
  /** What peers have yet to confirm of replacements, whose coordinators may have been let go. */
  private readonly unconfirmed = new Set<Promise<void>>();

  readonly read = this.routed('read');
  readonly write = this.routed('write');
  readonly deleteByPrefix = this.routed('deleteByPrefix');
  readonly deleteByPrefixes = this.routed('deleteByPrefixes');
  readonly revoke = this.routed('revoke');
  readonly lease = this.routed('lease');
  readonly readAndLease = this.routed('readAndLease');
  readonly readTags = this.routed('readTags');
  readonly claimTags = this.routed('claimTags');

  constructor(
    private readonly askForLink: () => Link,
    private readonly coordinatorFor: (link: Link) => RedisCoordinator,
    settings: ISettings,
  ) {
    this.broadcast = new MergedBroadcast(settings);
  }

  /** The coordinator of the caller's client. */
  current(): RedisCoordinator {
    const link = this.askForLink();
    if (link !== this.latest?.link) this.latest = { link, coordinator: this.admit(link) };
    const { coordinator } = this.latest;
    coordinator.defersBareWrites = this.defersBareWrites;
    this.broadcast.use(coordinator);
    return coordinator;
  }

  /** What stands for the caller's client. A function that fails is left to fail the call itself. */
  partition(): RedisCoordinator | undefined {
    try {
      return this.current();
    } catch {
      return undefined;
    }
  }

  async replace(writes: IFencedWrite[]): Promise<boolean[]> {
    const verdicts = await Promise.all(writes.map((it) => granterOf(it.lease).replace([it])));
    for (const { lease } of writes) {
      const heard = granterOf(lease).whenPeersHeard();
      if (heard) this.unconfirmed.add(heard);
      void heard?.then(() => this.unconfirmed.delete(heard));
    }
    return verdicts.flat();
  }

  async commit(writes: IFencedWrite[]): Promise<boolean[]> {
    return (await Promise.all(writes.map((it) => granterOf(it.lease).commit([it])))).flat();
  }

  async release(leases: ILease[]): Promise<boolean[] | undefined> {
    const held = await Promise.all(leases.map((lease) => granterOf(lease).release([lease])));
    return held.every((it) => it !== undefined) ? held.flat() : undefined;
  }

  follow(follower: IFollower): Unsubscribe {
    const leave = this.broadcast.followers.add(follower);
    if (this.latest) this.broadcast.use(this.latest.coordinator);
    return leave;
  }

  catchUp(): Promise<boolean> | undefined {
    return this.partition()?.catchUp();
  }

  /** Of every client, since the function may have changed its answer since the write. */
  whenPeersHeard(): Promise<void> | undefined {
    const waits = [...this.coordinators.values()].flatMap(
      (coordinator) => coordinator.whenPeersHeard() ?? [],
    );
    waits.push(...this.unconfirmed);
    return waits.length > 0 ? Promise.all(waits).then(ignore) : undefined;
  }

  turn(): number {
    return this.partition()?.turn() ?? 0;
  }

  isPartlyDown(): boolean {
    return this.latest?.coordinator.isPartlyDown() ?? false;
  }

  outage(): string | undefined {
    return this.latest?.coordinator.outage();
  }

  /** Stops the background work on every client. */
  async close(): Promise<void> {
    this.broadcast.close();
    await Promise.all([...this.coordinators.values()].map((coordinator) => coordinator.close()));
  }

  /** The method `name` of whichever coordinator is the caller's. A function that fails rejects it. */
  private routed<N extends keyof ICoordinator>(name: N): RedisCoordinator[N] {
    const method = (...args: unknown[]): Promise<unknown> => {
      try {
        return (this.current()[name] as typeof method)(...args);
      } catch (error) {
        return Promise.reject(error);
      }
    };
    return method as RedisCoordinator[N];
  }

  private admit(link: Link): RedisCoordinator {
    const coordinator = this.coordinators.get(link) ?? this.coordinatorFor(link);
    if (!this.coordinators.delete(link)) this.makeRoom();
    this.coordinators.set(link, coordinator);
    return coordinator;
  }

  private makeRoom(): void {
    for (const [link, coordinator] of this.coordinators) {
      if (this.coordinators.size < MAX_CLIENTS && link.state() !== 'ended') continue;
      this.coordinators.delete(link);
      this.broadcast.forget(coordinator);
      coordinator.close().catch(ignore);
    }
  }
}
