import { tooLarge } from './failure.js';
import { kindOf, usesToJson } from './kinds.js';

/** Decides, without copying anything, whether JSON alone brings a value back. */
class PlainCheck {
  private readonly ancestors: object[] = [];
  /** Never above the JSON's size. It ends the walk of an object that is shared a billion times. */
  private size = 0;

  constructor(private readonly limit: number) {}

  accepts(value: unknown): boolean {
    switch (typeof value) {
      case 'string':
        this.size += value.length;
        return true;
      case 'number':
        return Number.isFinite(value) && !Object.is(value, -0);
      case 'boolean':
        return true;
      case 'object':
        return value === null || this.acceptsObject(value);
      default:
        return false;
    }
  }

  private acceptsObject(value: object): boolean {
    if (this.size > this.limit) throw tooLarge(this.limit);
    if (this.ancestors.includes(value)) return false;
    this.ancestors.push(value);
    const isPlain = usesToJson(value)
      ? this.acceptsJson(value.toJSON())
      : this.acceptsMembers(value);
    this.ancestors.pop();
    return isPlain;
  }

  /** `JSON.stringify` would not call a second `toJSON()`. */
  private acceptsJson(json: unknown): boolean {
    return !(typeof json === 'object' && json !== null && usesToJson(json)) && this.accepts(json);
  }

  private acceptsMembers(value: object): boolean {
    if (Array.isArray(value)) {
      // A hole reads as `undefined`, which is not plain.
      for (let index = 0; index < value.length; index++) {
        if (!this.accepts(value[index])) return false;
      }
      this.size += value.length;
      return true;
    }
    const prototype: unknown = Object.getPrototypeOf(value);
    if (prototype !== Object.prototype && (!prototype || kindOf(value) !== 'Object')) return false;
    for (const key of Object.keys(value)) {
      if (!this.accepts((value as Record<string, unknown>)[key])) return false;
      this.size += key.length + 3;
    }
    return true;
  }
}

/** Whether `JSON.stringify` loses nothing that the rich format would keep. */
export function isPlain(value: unknown, maxBytes: number): boolean {
  return new PlainCheck(maxBytes).accepts(value);
}
