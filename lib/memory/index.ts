export type { ByteSource } from '../core/views.js';
export type { BufferManagerHandle } from './arena.js';
export { type BufferManagerStats, CachingBufferManager } from './caching-buffer-manager.js';
export { clearBytes, compareBytes, copyBytes, equalBytes, swapBytes } from './operations.js';
export type { BufferManagerOptions } from './pool-options.js';
export type { Rental, RentalTicket } from './rental.js';
