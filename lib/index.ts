export * from './async/index.js';
export { type Backend, backend } from './backend/index.js';
export * from './binary/index.js';
export { type ErrorCode, LatchworkError } from './core/errors.js';
export type { Guard, Lock } from './core/lock.js';
export type { WaitOptions } from './core/wait-options.js';
export * from './hash/index.js';
export * from './memory/index.js';
export * from './sync/index.js';
