function describe(value: unknown): string {
  // An object's own conversion to text could throw, or be huge.
  if (Object(value) === value) return {}.toString.call(value);
  return typeof value === 'string'
    ? JSON.stringify(value.slice(0, 60))
    : String(value).slice(0, 60);
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}; got ${describe(value)}`);
}

export function outOfRange(name: string, expected: string, value: unknown): RangeError {
  return new RangeError(`${name} must be ${expected}; got ${describe(value)}`);
}

/** The error for a value that is known not to be an integer from `min` to `max`. */
export function notInteger(name: string, value: unknown, min: number, max: number): Error {
  return typeof value === 'number'
    ? outOfRange(name, `an integer from ${min} to ${max}`, value)
    : wrongType(name, 'a number', value);
}

export function checkInteger(name: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw notInteger(name, value, min, max);
}

export function checkCount(name: string, value: number): number {
  return checkInteger(name, value, 0, Number.MAX_SAFE_INTEGER);
}

export function checkPriority(priority: number): number {
  if (Number.isFinite(checkNumber('options.priority', priority))) return priority;
  throw outOfRange('options.priority', 'finite', priority);
}

export function checkInt32(name: string, value: number): number {
  if (typeof value === 'number' && (value | 0) === value) return value;
  throw notInteger(name, value, -0x80000000, 0x7fffffff);
}

export function checkUint32(name: string, value: number): number {
  if (typeof value === 'number' && value >>> 0 === value) return value;
  throw notInteger(name, value, 0, 0xffffffff);
}

export function checkBigInt(name: string, value: bigint): bigint {
  if (typeof value === 'bigint') return value;
  throw wrongType(name, 'a bigint', value);
}

export function checkInt64(name: string, value: bigint): bigint {
  if (BigInt.asIntN(64, checkBigInt(name, value)) === value) return value;
  throw outOfRange(name, 'from -(2n ** 63n) to 2n ** 63n - 1n', value);
}

export function checkUint64(name: string, value: bigint): bigint {
  if (BigInt.asUintN(64, checkBigInt(name, value)) === value) return value;
  throw outOfRange(name, 'from 0n to 2n ** 64n - 1n', value);
}

export function checkNumber(name: string, value: number): number {
  if (typeof value === 'number') return value;
  throw wrongType(name, 'a number', value);
}

export function checkBoolean(name: string, value: boolean): boolean {
  if (typeof value === 'boolean') return value;
  throw wrongType(name, 'a boolean', value);
}

export function checkString(name: string, value: string): string {
  if (typeof value === 'string') return value;
  throw wrongType(name, 'a string', value);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw wrongType(name, 'a function', value);
}

export function checkObject<T>(name: string, value: T): T {
  if (typeof value === 'object' && value !== null) return value;
  throw wrongType(name, 'an object', value);
}

export function checkChoice<T>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw outOfRange(name, `one of ${choices.map(describe).join(', ')}`, value);
}
