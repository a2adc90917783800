export { AtomicBigInt64 } from './atomic-bigint64.js';
export { AtomicBoolean } from './atomic-boolean.js';
export { AtomicEnum, type AtomicEnumHandle } from './atomic-enum.js';
export { AtomicFloat64 } from './atomic-float64.js';
export { AtomicInt32 } from './atomic-int32.js';
export { addCounters } from './counters.js';
export { Mutex, SpinLock } from './mutex.js';
export type { Handle } from './region.js';
