// A child process that times cases on request. The backend is chosen at load, so each backend gets
// a process, and so do the peers: no side sees call sites that another has made polymorphic.

import { createHash } from 'node:crypto';
import Benchmark from 'benchmark';

const [area, file] = process.argv.slice(2);
const { cases } = await import(`../${area}.js`);
const all = await cases({ file });
const prepared = new Map();

function contenders(index) {
  if (!prepared.has(index)) prepared.set(index, all[index].prepare());
  return prepared.get(index);
}

function fingerprint(result) {
  const bytes = ArrayBuffer.isView(result)
    ? new Uint8Array(result.buffer, result.byteOffset, result.byteLength)
    : String(result);
  return createHash('sha256').update(bytes).digest('hex');
}

const commands = {
  list: () => all.map(({ prepare, digest, ...description }) => description),

  async check({ index, name }) {
    const { digest = (result) => result, selfTimed } = all[index];
    const outcome = await (await contenders(index))[name]();
    return fingerprint(digest(selfTimed ? outcome.result : outcome));
  },

  async time({ index, name, seconds }) {
    const run = (await contenders(index))[name];
    const { operations = 1, selfTimed, allocates } = all[index];
    if (selfTimed) {
      const { elapsedMs, longestWaitMs, peakMiB } = await run();
      return { ns: (elapsedMs * 1e6) / operations, longestWaitMs, peakMiB };
    }
    if (allocates) {
      // Long enough to hold its share of collections, and for freed memory to be used again.
      const start = performance.now();
      let calls = 0;
      for (; performance.now() - start < 20_000 * seconds; calls++) run();
      return { ns: ((performance.now() - start) * 1e6) / calls / operations };
    }
    // Bound, so that Benchmark calls it instead of pasting its source into a loop.
    const benchmark = new Benchmark(run.bind(null), {
      maxTime: seconds,
      minTime: seconds / 5,
      minSamples: 2,
    }).run();
    if (benchmark.error) throw benchmark.error;
    return { ns: (Math.min(...benchmark.stats.sample) * 1e9) / operations };
  },
};

process.on('message', async (request) => process.send(await commands[request.command](request)));
process.on('disconnect', () => process.exit());
process.send('ready');
