// The flags that say how to reach a cluster.

import { readFileSync } from 'node:fs';
import { checkTimeout } from '../core/wait-options.js';
import { systemEnvironment } from '../net/environment.js';
import { NatsTransport, TcpTransport, type Transport } from '../net/index.js';
import { checkAddresses } from '../net/transport.js';
import { RaftClient } from '../raft/index.js';
import { wholeNumber } from './flags.js';
import { UsageError } from './usage-error.js';

export const DEFAULT_ADDRESS = '127.0.0.1:7001';
const DEFAULT_TIMEOUT_MS = 10_000;

export const TRANSPORT_FLAGS = {
  'tls-ca': { type: 'string' },
  'tls-cert': { type: 'string' },
  'tls-key': { type: 'string' },
  nats: { type: 'string' },
  'nats-prefix': { type: 'string' },
} as const;

export const CLIENT_FLAGS = {
  ...TRANSPORT_FLAGS,
  endpoints: { type: 'string' },
  timeout: { type: 'string' },
} as const;

type Values<Flags> = { readonly [Name in keyof Flags]?: string | undefined };

export function transportOf(values: Values<typeof TRANSPORT_FLAGS>, insecure = false): Transport {
  const paths = [values['tls-ca'], values['tls-cert'], values['tls-key']].filter(
    (path) => path !== undefined,
  );
  if (values.nats !== undefined) {
    if (paths.length > 0) throw new UsageError('The --tls flags are for TCP, not for --nats');
    const servers = values.nats.split(',');
    const { NATS_USER: user, NATS_PASSWORD: pass, NATS_TOKEN: token } = process.env;
    return new NatsTransport({
      servers,
      prefix: values['nats-prefix'],
      connectOptions: { user, pass, token },
    });
  }
  if (paths.length === 0) return new TcpTransport({ insecure });
  if (paths.length < 3) throw new UsageError('TLS needs --tls-ca, --tls-cert and --tls-key');
  const [ca, cert, key] = paths.map((path) => readFileSync(path));
  return new TcpTransport({ tls: { ca, cert, key } });
}

export function timeoutFrom(values: Values<typeof CLIENT_FLAGS>): number {
  return checkTimeout('--timeout', wholeNumber('timeout', values.timeout) ?? DEFAULT_TIMEOUT_MS);
}

export function endpointsFrom(values: Values<typeof CLIENT_FLAGS>): string[] {
  const endpoints = values.endpoints ?? (process.env.LATCHWORK_ENDPOINTS || undefined);
  if (endpoints === undefined && values.nats !== undefined)
    throw new UsageError("--nats needs --endpoints, with members' addresses");
  return checkAddresses(
    '--endpoints',
    (endpoints ?? DEFAULT_ADDRESS).split(','),
    transportOf(values),
  );
}

export function connect(
  values: Values<typeof CLIENT_FLAGS>,
  asMember = false,
): Promise<RaftClient> {
  const options = { transport: transportOf(values), timeout: timeoutFrom(values) };
  return RaftClient.connectIn(
    systemEnvironment,
    endpointsFrom(values),
    options,
    asMember ? 'operator' : undefined,
  );
}
