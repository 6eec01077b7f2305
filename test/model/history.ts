// The model: what was loaded and invalidated when, and so what a call may be given.
import { CacheError } from 'tiercache';

export interface IValue {
  namespace: string;
  key: string;
  tags: string[];
  /** When its load or its set began, by a counter. */
  began: number;
  date: Date;
}

const EXPECTED_FAILURE = /loader failed|longer than timeout|queue of loads is full/;

export class History {
  private now = 0;
  private readonly ended: { began: number; covers: (value: IValue) => boolean }[] = [];

  newValue(namespace: string, key: string, tags: string[]): IValue {
    return { namespace, key, tags, began: ++this.now, date: new Date(this.now) };
  }

  /** One that rejects counts too: it is owed to the tier, and must hold in this process. */
  async invalidate(covers: (value: IValue) => boolean, run: () => Promise<void>) {
    const began = ++this.now;
    await run().catch((error) => {
      if (!(error instanceof CacheError)) throw error;
    });
    this.ended.push({ began, covers });
  }

  async read(
    namespace: string,
    keys: string[],
    run: () => Promise<unknown[]>,
    mustAnswer: boolean,
  ) {
    const before = [...this.ended];
    const values = await run().catch((error) => {
      if (!EXPECTED_FAILURE.test(error.message)) throw error;
      return [];
    });
    (values as (IValue | undefined)[]).forEach((value, i) => {
      if (value === undefined && !mustAnswer) return;
      const isRight =
        value?.key === keys[i] &&
        value.namespace === namespace &&
        value.date.getTime() === value.began;
      if (!isRight) throw new Error(`wrong value for ${keys[i]}: ${JSON.stringify(value)}`);
      if (before.some(({ began, covers }) => value.began < began && covers(value))) {
        throw new Error(`invalidated value: ${JSON.stringify(value)}`);
      }
    });
  }
}
