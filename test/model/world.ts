// Several strategies on one shared tier, driven by a script, with every step in the scheduler's order.
import type fc from 'fast-check';
import { ExpirationStrategy, MemoryStorage, MultiCache, type ILoadOptions } from 'tiercache';
import { vi } from 'vitest';
import { quietLogger, settle } from '../support/gates.js';
import { History, type IValue } from './history.js';

export type Fault = 'none' | 'fails' | 'fails after landing';

export interface IStep {
  action:
    | 'get'
    | 'load'
    | 'failing load'
    | 'batch'
    | 'get many'
    | 'touch'
    | 'set'
    | 'delete'
    | 'tag'
    | 'prefix'
    | 'clear'
    | 'wait'
    | 'fault';
  strategy: number;
  namespace: '' | 'n';
  key: string;
  tag: string;
  milliseconds: number;
  fault: Fault;
  /** How many scheduled tasks run before the next step. */
  progress: number;
}

export const KEYS = ['a1', 'a2', 'b'];

/** A storage whose requests land, and are answered, whenever the scheduler likes. */
function slowStorage(scheduler: fc.Scheduler, name: string, faultNow: () => Fault) {
  const map = new Map<string, unknown>();
  async function request<T>(label: string, act: () => T) {
    const fault = faultNow();
    await scheduler.schedule(Promise.resolve(), `${name} receives ${label}`);
    if (fault === 'fails') throw new Error('refused');
    const result = act();
    await scheduler.schedule(Promise.resolve(), `${name} answers ${label}`);
    if (fault !== 'none') throw new Error('connection lost');
    return result;
  }
  return {
    name,
    getItem: (key: string) => request(`get ${key}`, () => structuredClone(map.get(key))),
    setItem: (key: string, entry: unknown) =>
      request(
        `${entry ? 'set' : 'delete'} ${key}`,
        () => void (entry ? map.set(key, entry) : map.delete(key)),
      ),
    clear: () => request('clear', () => map.clear()),
    async *keys(prefix = '') {
      yield* await request('keys', () => [...map.keys()].filter((key) => key.startsWith(prefix)));
    },
  };
}

/** Runs `steps`, and throws at the first answer that breaks a promise or call that never ends. */
export async function play(scheduler: fc.Scheduler, policies: ILoadOptions[], steps: IStep[]) {
  const history = new History();
  let fault: Fault = 'none';
  const shared = slowStorage(scheduler, 'shared', () => fault);
  const fronts = [
    [new MemoryStorage({ max: 4 })],
    [slowStorage(scheduler, 'front', () => 'none')],
    [],
  ];
  const tags = (value: IValue) => value.tags;
  const strategies = fronts.map(
    (front, n) =>
      new ExpirationStrategy([...front, shared], {
        ttl: 5,
        tags,
        logger: quietLogger(),
        ...policies[n],
      }),
  );

  function start({ action, strategy, namespace, key, tag }: IStep) {
    const cache = namespace ? strategies[strategy].namespace(namespace) : strategies[strategy];
    const make = (of: string) => history.newValue(namespace, of, tag ? [tag] : []);
    const slowly = <T>(result: T) =>
      scheduler.schedule(Promise.resolve(result), `loader of ${key} ends`);
    const read = (keys: string[], values: () => Promise<unknown[]>, mustAnswer: boolean) =>
      history.read(namespace, keys, values, mustAnswer);
    const within = (value: IValue) => namespace === '' || value.namespace === namespace;
    const here = (value: IValue) => value.namespace === namespace;
    const isKey = (value: IValue) => here(value) && value.key === key;
    class Service {
      @MultiCache(cache, 0, (id) => id)
      many(ids: string[]) {
        return slowly(ids.map(make));
      }
    }
    const failingLoad = () => slowly(0).then(() => Promise.reject(new Error('loader failed')));
    switch (action) {
      case 'get':
        return read([key], () => Promise.all([cache.getItem(key)]), false);
      case 'get many':
        return read(KEYS, () => cache.getItems(KEYS).then(Object.values), false);
      case 'load':
        return read([key], () => Promise.all([cache.getOrSet(key, () => slowly(make(key)))]), true);
      case 'failing load':
        return read([key], () => Promise.all([cache.getOrSet(key, failingLoad)]), true);
      case 'batch':
        return read(KEYS, () => new Service().many(KEYS), true);
      case 'touch':
        return cache.touchItem(key);
      case 'set':
        return history.invalidate(isKey, () => cache.setItem(key, make(key)));
      case 'delete':
        return history.invalidate(isKey, () => cache.deleteItem(key));
      case 'tag':
        return history.invalidate(
          (it) => within(it) && it.tags.includes(tag),
          () => cache.invalidateTags([tag]),
        );
      case 'prefix':
        return history.invalidate(
          (it) => here(it) && it.key[0] === key[0],
          () => cache.deleteByPrefix(key[0]),
        );
      default:
        return history.invalidate(within, () => cache.clear());
    }
  }

  const runTasks = async (count: number) => {
    await settle();
    for (let n = 0; n < count && scheduler.count() > 0; n++) {
      await scheduler.waitNext(1);
      await settle();
    }
  };
  let unanswered = 0;
  const failures: unknown[] = [];
  const call = (step: IStep) => {
    unanswered++;
    void start(step)
      .catch((error) => failures.push(error))
      .finally(() => unanswered--);
  };
  const drain = async () => {
    for (let second = 0; unanswered > 0; second++) {
      if (second === 300) throw new Error(`${unanswered} calls never ended`);
      await runTasks(Infinity);
      if (unanswered > 0) await vi.advanceTimersByTimeAsync(250);
    }
    await runTasks(Infinity);
  };
  try {
    for (const step of steps) {
      if (step.action === 'wait') await vi.advanceTimersByTimeAsync(step.milliseconds);
      else if (step.action === 'fault') fault = step.fault;
      else call(step);
      await runTasks(step.progress);
    }
    fault = 'none';
    await drain();
    // Whatever was left in any tier shows now.
    for (const strategy of strategies.keys()) {
      for (const namespace of ['', 'n'] as const)
        call({ ...steps[0], action: 'batch', strategy, namespace });
      await drain();
    }
  } finally {
    vi.clearAllTimers();
  }
  if (failures.length > 0) throw failures[0];
}
