// How a call gets its answer: it joins its key's flight or opens one, and waits.
import { andThen } from '../support/maybe-async.js';
import { oneShotKindOf } from '../support/one-shot.js';
import type { Engine } from './engine.js';
import type { Call } from './flight/call.js';
import type { Flight } from './flight/flight.js';
import { hooksOf } from './flight/hooks.js';
import { runPipeline } from './flight/pipeline.js';
import { isNewEnough, join } from './flight/sharing.js';
import type { IScope } from './load/scope.js';
import { noteWait } from './load/waits.js';

/** The value of `key` for `call`. `missedFront` skips the first tier. */
export function answerOf(
  engine: Engine,
  call: Call,
  key: string,
  missedFront: boolean,
): Promise<unknown> {
  const flight = joinOrOpen(engine, call, key, 0);
  if (flight.call !== call) return asJoiner(call, flight, () => answerOf(engine, call, key, false));
  start(engine, call, [flight], missedFront);
  return flight.whenAnswered();
}

/** Fills `values` at `indexes` with the values of those `keys`, and resolves with it. */
export function answerEach(
  engine: Engine,
  call: Call,
  keys: (string | undefined)[],
  indexes: number[],
  values: unknown[],
): Promise<unknown[]> {
  const { coalesced } = call;
  const own: Flight[] = [];
  const again: number[] = [];
  const joined: Promise<unknown>[] = [];
  const answered = new Promise<unknown[]>((resolve, reject) => {
    let count = 0;
    const onAnswer = ({ index, answer, outcome }: Flight): void => {
      if (answer !== 'error') values[index] = outcome;
      else if (coalesced) coalesced.errors.set(index, outcome);
      else return reject(outcome);
      if (++count === own.length) resolve(values);
    };
    try {
      for (const index of indexes) {
        const flight = joinOrOpen(engine, call, keys[index], index);
        if (flight.call === call && flight.index === index) own.push(flight);
        else
          joined.push(
            asJoiner(call, flight, () => again.push(index)).then(
              (it) => (values[index] = it),
              coalesced && ((error) => coalesced.errors.set(index, error)),
            ),
          );
      }
      if (own.length === 0) resolve(values);
    } finally {
      // Also if one key was refused as a cycle, since others may join the flights opened so far.
      for (const flight of own) flight.onAnswer(onAnswer);
      if (own.length > 0) start(engine, call, own, false);
    }
  });
  if (joined.length === 0 && !coalesced) return answered;
  return Promise.all([answered, ...joined]).then(() => {
    for (const { hasKey, standing, index } of own) {
      if (hasKey && standing === 'unkeyed' && !call.isIsolated) coalesced?.unkeyed.add(index);
    }
    return again.length > 0 ? answerEach(engine, call, keys, again, values) : values;
  });
}

/** Sends the `flights` that `call` has opened down the pipeline. */
export function start(engine: Engine, call: Call, flights: Flight[], missedFront: boolean): void {
  if (missedFront) engine.front!.counters.misses++;
  runPipeline(engine.flights, call, flights, missedFront ? 1 : 0);
}

function joinOrOpen(engine: Engine, call: Call, key: string | undefined, index: number): Flight {
  const joined = key !== undefined && call.shares ? join(engine.flights, call, key) : undefined;
  const flight = joined ?? engine.flights.open(call, key, index);
  if (call.coalesced) for (const scope of call.coalesced.scopes[index]) noteCall(scope, flight);
  else if (call.scope) noteCall(call.scope, flight);
  return flight;
}

/** Tells the loader that a call is made from, if there is one, of the call's flight. */
export function noteCall({ load, record }: IScope, flight: Flight): void {
  if (load) load.hasMadeCalls = true;
  if (load && flight.answer === 'none') noteWait(load, flight);
  if (record?.isOpen) record.noteCall(flight);
}

/** The answer of another call's `flight`, unless that turns out not to be good for `call`. */
function asJoiner(call: Call, flight: Flight, askAgain: () => unknown): Promise<unknown> {
  const { takes, handOut } = hooksOf(call.site);
  const judge = (outcome: unknown, isError: boolean): unknown => {
    const isForOne = flight.standing === 'unkeyed' && flight.answer !== 'interim';
    if (isForOne || takes?.(flight, call) === false) {
      // The next flight's value would be no better to share.
      if (!isError && (!isForOne || handOut || oneShotKindOf(outcome))) call.shares = false;
      return askAgain();
    }
    return andThen(isNewEnough(flight, call), (isGood) => {
      if (isGood && isError) throw outcome;
      return isGood ? outcome : askAgain();
    });
  };
  return flight.whenAnswered().then(
    (value) => judge(value, false),
    (error: unknown) => judge(error, true),
  );
}
