// The one file that knows legacy decorators from standard ones.
import { getOrCreate } from '../support/collections.js';
import { processWide } from '../support/process-wide.js';
import { disguise, type AnyFunction } from './disguise.js';

/** A method decorator that works as a legacy and as a standard one. */
export interface IMethodDecorator {
  /** The legacy form (`experimentalDecorators`, Babel legacy). */
  <Method extends AnyFunction>(
    target: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): TypedPropertyDescriptor<Method>;
  /** The standard form. */
  <Method extends AnyFunction>(method: Method, context: ClassMethodDecoratorContext<never>): Method;
}

/** The method being decorated. */
export interface IDecorated {
  readonly method: AnyFunction;
  readonly name: string | symbol;
  /**
   * Calls `register` before the method can run, with an object whose instances or subclasses have
   * it: a prototype, or the class for a static method. It may be called again with others.
   */
  onHolder(register: (holder: object) => void): void;
  /** The positions of the parameters marked `@CacheKey`, if any are. */
  keyParameters(): number[] | undefined;
}

const markedParameters = processWide(
  'markedParameters',
  () => new WeakMap<object, Map<string | symbol, number[]>>(),
);

/** Makes a decorator that puts what `wrap` returns in the method's place. */
export function methodDecorator(
  title: string,
  wrap: (decorated: IDecorated) => AnyFunction,
): IMethodDecorator {
  const decorate = (first: object, second: unknown, descriptor?: PropertyDescriptor): unknown => {
    const isStandard = typeof second === 'object' && second !== null && 'kind' in second;
    const context = second as ClassMethodDecoratorContext<object>;
    const name = isStandard ? context.name : (second as string | symbol);
    const method: unknown = isStandard ? context.kind === 'method' && first : descriptor?.value;
    if (typeof method !== 'function') {
      throw new TypeError(`tiercache: ${title} goes on a method, and ${String(name)} is not one`);
    }
    const wrapper = wrap({
      method: method as AnyFunction,
      name,
      keyParameters: () => markedParameters.get(first)?.get(name),
      onHolder(register) {
        if (!isStandard) return register(first);
        context.addInitializer(function () {
          register(context.static ? this : Object.getPrototypeOf(this));
        });
      },
    });
    disguise(wrapper, method as AnyFunction);
    if (isStandard) return wrapper;
    // Changed in place, as helpers that compose decorators ignore what one returns.
    descriptor!.value = wrapper;
    return descriptor;
  };
  return decorate as IMethodDecorator;
}

/**
 * Marks a parameter: only the marked ones make the key. Write it as `@CacheKey` or `@CacheKey()`.
 * Standard decorators cannot go on parameters; there, use the `key` option.
 */
export function CacheKey(): ParameterDecorator;
export function CacheKey(target: object, name: string | symbol | undefined, index: number): void;
export function CacheKey(target?: object, name?: string | symbol, index?: number): unknown {
  if (target === undefined) return CacheKey;
  if (name === undefined || typeof index !== 'number') {
    throw new TypeError('tiercache: @CacheKey goes on a parameter of a method');
  }
  const ofTarget = getOrCreate(markedParameters, target, () => new Map());
  ofTarget.set(
    name,
    [...(ofTarget.get(name) ?? []), index].sort((a, b) => a - b),
  );
}
