export { type ErrorCode, LatchworkError } from '../core/errors.js';
export type { Guard, Lock } from '../core/lock.js';
export type { WaitOptions } from '../core/wait-options.js';
export { type Completion, CompletionSource } from './completion-source.js';
export { AsyncCountdownEvent } from './events/countdown-event.js';
export { AsyncCounter } from './events/counter.js';
export { AsyncEventHub, type HubWaitOptions } from './events/event-hub.js';
export { AsyncAutoResetEvent, AsyncManualResetEvent } from './events/reset-events.js';
export { AsyncTrigger } from './events/trigger.js';
export type { AsyncLock } from './locks/async-lock.js';
export { KeyedLock, type KeyOptions } from './locks/keyed-lock.js';
export { AsyncMutex } from './locks/mutex.js';
export {
  AsyncReaderWriterLock,
  type AsyncUpgradeableGuard,
  type AsyncWriteGuard,
} from './locks/reader-writer-lock.js';
export { AsyncSemaphore, type PermitOptions } from './locks/semaphore.js';
export { AsyncSharedLock } from './locks/shared-lock.js';
export {
  QueuedSynchronizer,
  type QueuedWaitOptions,
  type SynchronizerOptions,
} from './queued-synchronizer.js';
