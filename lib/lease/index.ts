// The exports of latchwork/lease: leases, locks and elections across machines, and their stores.

export type { Clock } from '../core/clock.js';
export { checkLeaseStore } from './check-store.js';
export { DistributedLock } from './distributed-lock.js';
export { DistributedReaderWriterLock, type LeasedLock } from './distributed-reader-writer-lock.js';
export { type DistributedPermitOptions, DistributedSemaphore } from './distributed-semaphore.js';
export type { LeaseGuard } from './guard.js';
export { type Leader, LeaderElection } from './leader-election.js';
export type { Lease } from './lease.js';
export type { MetadataUpdate } from './metadata.js';
export type { LeaseOptions } from './options.js';
export {
  type AcquireOptions,
  LeaseProvider,
  type LeaseState,
  type ReleaseOptions,
  type RenewOptions,
} from './provider.js';
export { runOnce } from './run-once.js';
export type { LeaseStore, StoreCallOptions, StoredValue } from './store.js';
export { EtcdLeaseStore, type EtcdLeaseStoreOptions } from './stores/etcd.js';
export { FileLeaseStore } from './stores/file.js';
export { MemoryLeaseStore } from './stores/memory.js';
export {
  PostgresLeaseStore,
  type PostgresLeaseStoreOptions,
  type PostgresPool,
} from './stores/postgres.js';
export { RedisLeaseStore, type RedisLeaseStoreOptions } from './stores/redis.js';
export type { RedisClient } from './stores/redis-clients.js';
