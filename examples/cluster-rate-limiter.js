// One token bucket for all the workers of an HTTP cluster. It needs the native backend.

import cluster from 'node:cluster';
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { Mutex, SharedMemory } from 'latchwork/sync';

const BURST = 20;
const TOKENS_PER_HOUR = 10;

function openLimiter(name) {
  const mutex = Mutex.open(`${name}/lock`);
  const { bytes } = SharedMemory.open(`${name}/bucket`, 8);
  // The whole state is one number, the time at which the bucket will be full again. So a worker
  // that dies holding the lock leaves nothing half written.
  const fullAt = new Float64Array(bytes.buffer, bytes.byteOffset, 1);
  const msPerToken = 3_600_000 / TOKENS_PER_HOUR;

  return () =>
    mutex.run(() => {
      const now = Date.now();
      const next = Math.max(fullAt[0], now) + msPerToken;
      if (next - now > BURST * msPerToken) return false;
      fullAt[0] = next;
      return true;
    });
}

function serve(name) {
  const takeToken = openLimiter(name);
  createServer(async (_request, response) => {
    response.writeHead((await takeToken()) ? 200 : 429).end();
  }).listen(0, '127.0.0.1');
}

async function demonstrate(name) {
  const workers = Array.from({ length: 4 }, () => cluster.fork({ LIMITER: name }));
  const [[{ port }]] = await Promise.all(workers.map((worker) => once(worker, 'listening')));
  const request = async () => {
    const [response] = await once(get({ host: '127.0.0.1', port, agent: false }), 'response');
    return response.resume().statusCode;
  };
  const statuses = await Promise.all(Array.from({ length: 100 }, request));
  const allowed = statuses.filter((status) => status === 200).length;
  console.log(
    `${statuses.length} requests: ${allowed} allowed, ${statuses.length - allowed} limited`,
  );

  cluster.disconnect();
  Mutex.unlink(`${name}/lock`);
  SharedMemory.unlink(`${name}/bucket`);
}

if (cluster.isPrimary) await demonstrate(`rate-limiter-${process.pid}`);
else serve(process.env.LIMITER);
