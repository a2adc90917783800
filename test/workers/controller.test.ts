import { ManualResetEvent } from 'latchwork';
import { WorkerController } from 'latchwork/workers';
import { expect, onTestFinished, test } from 'vitest';

function start(name, data?) {
  const controller = new WorkerController(new URL('./tasks.js', import.meta.url), { name, data });
  onTestFinished(() => controller.terminate());
  return controller;
}

test('a busy loop sees the stop', async () => {
  const started = new ManualResetEvent();
  const controller = start('spin', started.handle);
  await started.wait();
  expect(controller.isRunning).toBe(true);
  expect([await controller.stop(), await controller.stop(), controller.isRunning]).toEqual([
    'spun',
    'spun',
    false,
  ]);
});

test('a stop cuts a sleep short', async () => {
  expect(await start('doze').stop()).toBe(false);
});

test('async code sees the signal, and its leftover timer does not keep the thread', async () => {
  const controller = start('listen');
  await controller[Symbol.asyncDispose]();
  expect(await controller.result).toBe(true);
});

test('a worker that ignores the stop times out, runs on, and can be terminated', async () => {
  const controller = start('ignoreStop');
  await expect(controller.stop({ timeout: 50 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
  expect(controller.isRunning).toBe(true);
  await controller.terminate();
  await expect(controller.result).rejects.toMatchObject({ code: 'ERR_CANCELLED' });
});

test.each([
  ['theirs', { code: 'E_FAR', message: 'too far' }],
  ['exit', { code: 'ERR_CANCELLED', message: expect.stringContaining('code 3') }],
])('a failure of kind %s rejects the result', async (kind, error) => {
  await expect(start('failWith', kind).result).rejects.toMatchObject(error);
});
