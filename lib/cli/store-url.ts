import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { requirePeer } from '../core/peer.js';
import {
  EtcdLeaseStore,
  FileLeaseStore,
  type LeaseStore,
  PostgresLeaseStore,
  type PostgresPool,
} from '../lease/index.js';
import { redisStore } from './redis-url.js';
import { UsageError } from './usage-error.js';

interface Pg {
  Client: { prototype: { unref?: unknown } };
  Pool: new (options: object) => PostgresPool & { on(event: 'error', listener: () => void): void };
}

function etcdStore(url: string): LeaseStore {
  const [, secure, user, password, hosts, query] =
    /^etcd(s?):\/\/(?:([^:@/]*)(?::([^@/]*))?@)?([^/?@]+)\/?(?:\?(.*))?$/.exec(url) ?? [];
  if (hosts === undefined)
    throw new UsageError('An etcd URL is etcd[s]://[USER:PASSWORD@]HOST:PORT[,HOST:PORT…]');
  const { prefix, ...files } = Object.fromEntries(new URLSearchParams(query));
  const unknown = Object.keys(files).find((key) => !secure || !['ca', 'cert', 'key'].includes(key));
  if (unknown !== undefined)
    throw new UsageError(`An etcd${secure}:// URL has no parameter ${unknown}`);
  return new EtcdLeaseStore({
    endpoints: hosts.split(',').map((host) => (/:\d+$/.test(host) ? host : `${host}:2379`)),
    tls: secure
      ? Object.fromEntries(Object.entries(files).map(([key, path]) => [key, readFileSync(path)]))
      : undefined,
    username: user && decodeURIComponent(user),
    password: password && decodeURIComponent(password),
    prefix,
  });
}

function postgresStore(url: string): LeaseStore {
  const { Client, Pool } = requirePeer<Pg>('pg', 'A postgres:// store');
  const pool = new Pool({
    connectionString: url,
    max: 4,
    // With this option the pool calls `unref`, which a client of pg before 8.7 lacks.
    allowExitOnIdle: Client.prototype.unref !== undefined,
    connectionTimeoutMillis: 5000,
    query_timeout: 5000,
  });
  // The pool replaces an idle connection that breaks.
  pool.on('error', () => {});
  // The client ignores these parameters. A plain `schema` must stay without effect: Prisma's URLs
  // have one, and version 0.1.0 ignores it, so the two versions would lock in different tables.
  const parameters = new URLSearchParams(url.split('?')[1]);
  return new PostgresLeaseStore(pool, {
    schema: parameters.get('lease_schema') ?? undefined,
    table: parameters.get('lease_table') ?? undefined,
  });
}

export function openStore(url: string | undefined): LeaseStore {
  if (url === undefined) {
    return new FileLeaseStore(
      join(process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state'), 'latchwork', 'leases'),
    );
  }
  const scheme = /^([a-z][\w+.-]+):\/\//i.exec(url)?.[1];
  // A mistyped URL that passed for a folder would give each machine a lock of its own.
  if (scheme === undefined && /^[^/]*:/.test(url) && !isAbsolute(url))
    throw new UsageError(
      'The store is not a URL. For a folder with a colon in its name, begin with ./',
    );
  if (scheme === undefined) return new FileLeaseStore(url);
  if (scheme === 'file') return new FileLeaseStore(new URL(url));
  if (scheme === 'etcd' || scheme === 'etcds') return etcdStore(url);
  if (scheme === 'postgres' || scheme === 'postgresql') return postgresStore(url);
  if (scheme === 'redis' || scheme === 'rediss') return redisStore(url);
  throw new UsageError(
    `There is no store for ${scheme}://. Use file, etcd, etcds, postgres, redis or rediss`,
  );
}
