import { createContextStore } from '../../platform/node.js';
import type { IContextStore } from '../../platform/context-store.js';
import { processWide } from '../../support/process-wide.js';
import type { Limiter } from './limiter.js';

/** A cached call that has no answer yet. */
export interface IAwaited {
  /** The load that will answer it, once there is one. */
  readonly task: Task | undefined;
  onAnswer(listener: () => void): void;
}

/** One run of a loader, from when it asks for its turn until it ends. */
export class Task {
  /** The cached calls that its loader has made and is still waiting for. */
  readonly awaits = new Set<IAwaited>();
  /** Present while it is in its limiter's queue. */
  start: (() => void) | undefined;

  constructor(
    readonly limiter: Limiter | undefined,
    /** Nobody is waiting for it, so it must not keep the process alive. */
    readonly isBackground: boolean,
    /** It loads a batch, or runs inside such a load. Each key then waits for what any needs. */
    readonly isInBatch: boolean,
  ) {}
}

/**
 * Who waits for whom, which `concurrency` and batches need to avoid deadlock. Following a call
 * through its awaits slows every promise in the process, so it is on only while they need it.
 */
export const nesting = processWide('nesting', () => ({
  /** Present while calls are followed. */
  current: undefined as IContextStore<Task> | undefined,
  store: undefined as IContextStore<Task> | undefined,
  users: 0,
  /** Whether any load has a `concurrency`. */
  hasLimits: false,
  /** How many calls loaders are waiting for. */
  waits: 0,
  /** The limiters with a queue. */
  congested: new Set<Limiter>(),
}));

/** Starts following loaders' own cached calls, until each user has called `untrackNesting`. */
export function trackNesting(): void {
  nesting.users++;
  nesting.current = nesting.store ??= createContextStore();
}

/** Undoes one `trackNesting`. */
export function untrackNesting(): void {
  if (--nesting.users > 0) return;
  nesting.current?.disable?.();
  nesting.current = undefined;
}

/** Whether `task` is `other`, or waits for it through any calls. */
export function waitsFor(task: Task, other: Task): boolean {
  const reached = new Set([task]);
  for (const one of reached) {
    if (one === other) return true;
    for (const { task: needed } of one.awaits) if (needed) reached.add(needed);
  }
  return false;
}

/** Notes that the running loader, if there is one, waits for `call`. */
export function noteWait(call: IAwaited): void {
  const task = nesting.current?.getStore();
  if (!task || task.awaits.has(call)) return;
  task.awaits.add(call);
  nesting.waits++;
  call.onAnswer(() => {
    task.awaits.delete(call);
    nesting.waits--;
  });
  reviewQueues();
}

/** Lets every limiter start what a changed wait has made urgent. */
export function reviewQueues(): void {
  for (const limiter of nesting.congested) limiter.advance();
}
