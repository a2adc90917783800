import { LatchworkError, ManualResetEvent, Mutex } from 'latchwork';

export default (value) => value;

export const waitFor = (handle) => ManualResetEvent.from(handle).waitSync();

export function holdForever({ mutex, held }) {
  Mutex.from(mutex).acquireSync();
  ManualResetEvent.from(held).set();
  for (;;);
}

export function fail(kind) {
  if (kind === 'exit') process.exit(3);
  const inner = Object.assign(new Error('inner'), { code: 'E_INNER' });
  if (kind === 'nested') throw new AggregateError([inner], 'several', { cause: inner });
  if (kind === 'ours') throw new LatchworkError('ERR_TRUNCATED', 'short', { offset: 7 });
  throw Object.assign(new RangeError('too far'), { code: 'E_FAR', callback() {} });
}

export const failLater = () => void setTimeout(fail, 20);

export function spin(context) {
  ManualResetEvent.from(context.data).set();
  while (!context.stopRequested);
  return 'spun';
}

export const doze = (context) => context.sleepSync(Infinity);

export function listen(context) {
  setInterval(() => {}, 1000);
  return (
    context.signal.aborted ||
    new Promise((resolve) => context.signal.addEventListener('abort', () => resolve(true)))
  );
}

export function ignoreStop() {
  for (;;);
}

export const failWith = (context) => fail(context.data);

export const failMeanwhile = (thrown) =>
  new Promise(() =>
    setTimeout(() => {
      throw thrown;
    }),
  );
