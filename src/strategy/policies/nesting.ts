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
  ) {}
}

/**
 * Who waits for whom, which `concurrency` needs to avoid deadlock. Following a call through its
 * awaits slows every promise in the process, so this is off until some load is limited.
 */
export const nesting = processWide('nesting', () => ({
  current: undefined as IContextStore<Task> | undefined,
  /** How many calls loaders are waiting for. */
  waits: 0,
  /** The limiters with a queue. */
  congested: new Set<Limiter>(),
}));

/** Starts following loaders' own cached calls. */
export function trackNesting(): void {
  nesting.current ??= createContextStore();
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
