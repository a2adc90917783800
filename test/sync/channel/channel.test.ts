import { setTimeout as pause } from 'node:timers/promises';
import fc from 'fast-check';
import { Channel } from 'latchwork/sync';
import { describe, expect, test } from 'vitest';
import { results } from '../../support/actors.js';
import { noise, thrownBy, toHex } from '../../support/bytes.js';
import { isNative, isPending, reaches } from '../../support/reaches.js';

test('it behaves as a bounded queue, wherever a message wraps around', () => {
  fc.assert(
    fc.property(fc.array(fc.option(fc.nat(248), { freq: 2 }), { size: 'large' }), (steps) => {
      const channel = new Channel(256);
      const model = [];
      const cost = ({ length }) => 8 + 8 * Math.ceil(length / 8);
      for (const [seed, length] of steps.entries()) {
        if (length === null) {
          const [received, expected] = [channel.tryReceive(), model.shift()];
          expect(received && toHex(received)).toBe(expected && toHex(expected));
          continue;
        }
        const message = noise(length, seed);
        const fits = [...model, message].reduce((total, each) => total + cost(each), 0) <= 256;
        expect(channel.trySend(message)).toBe(fits);
        if (fits) model.push(message);
      }
    }),
  );
});

test('a full channel makes senders wait, in order, and a send that gives up sends nothing', async () => {
  const channel = new Channel(64);
  await channel.send(noise(56));
  expect(thrownBy(() => channel.sendSync(noise(1), { timeout: 5 })).code).toBe('ERR_TIMEOUT');
  const sends = [1, 2, 3].map((byte) =>
    channel
      .send(Uint8Array.of(byte), byte === 2 ? { timeout: 5 } : {})
      .catch((error) => error.code),
  );
  expect(await isPending(sends[0])).toBe(true);
  channel.receiveSync();
  expect(await Promise.all(sends)).toEqual([undefined, 'ERR_TIMEOUT', undefined]);
  expect([await channel.receive(), await channel.receive()].map(toHex)).toEqual(['01', '03']);
  await expect(channel.receive({ timeout: 5 })).rejects.toMatchObject({ code: 'ERR_TIMEOUT' });
});

test('closing fails senders, and ends receivers after the last message', async () => {
  const [full, empty] = [new Channel(64), new Channel(64)];
  full.sendSync(noise(56));
  const [sending, receiving] = [full.send(noise(1)), empty.receive()];
  full.close();
  empty.close();
  await expect(sending).rejects.toMatchObject({ code: 'ERR_CLOSED' });
  expect(await receiving).toBeUndefined();
  expect(thrownBy(() => empty.trySend(noise(1))).code).toBe('ERR_CLOSED');
  expect([full.receiveSync(), full.receiveSync()]).toEqual([noise(56), undefined]);
});

test('a message that could never fit, or that is gone before there is room, is refused', async () => {
  const channel = new Channel(50);
  await expect(channel.send(noise(57))).rejects.toMatchObject({ code: 'ERR_LIMIT' });
  expect(() => channel.trySend('text')).toThrow(/^message must/);
  channel.sendSync(noise(56));
  const message = noise(8);
  const sending = channel.send(message);
  structuredClone(message, { transfer: [message.buffer] });
  channel.tryReceive();
  await expect(sending).rejects.toThrow(/detached/);
});

test('a length that was overwritten is ERR_CORRUPT', () => {
  const channel = new Channel(64);
  channel.sendSync(noise(8));
  new Uint8Array(channel.handle.buffer).fill(0x7f, -64);
  expect(thrownBy(() => channel.tryReceive()).code).toBe('ERR_CORRUPT');
});

/** A message is its sender, a 32-bit number, and padding of varying length that repeats the number. */
async function produce(api, { handle, id, count, form }) {
  const channel = api.Channel.from(handle);
  api.tell('started');
  for (let number = 0; number < count; number++) {
    const message = Buffer.alloc(5 + ((number * 7) % 300), number);
    message[0] = id;
    message.writeUInt32LE(number, 1);
    await channel[form](message);
  }
}

async function consume(api, { handle, form }) {
  const channel = api.Channel.from(handle);
  const seen = {};
  const note = (bytes) => {
    const number = Buffer.from(bytes).readUInt32LE(1);
    const isWhole =
      bytes.length === 5 + ((number * 7) % 300) &&
      bytes.subarray(5).every((byte) => byte === number % 256);
    if (!isWhole || number <= seen[bytes[0]]?.at(-1))
      throw new Error(`Message ${number} is torn or out of order`);
    seen[bytes[0]] ??= [];
    seen[bytes[0]].push(number);
  };
  if (form === 'iterate') for await (const bytes of channel) note(bytes);
  else for (let bytes = channel.receiveSync(); bytes; bytes = channel.receiveSync()) note(bytes);
  return seen;
}

/** Whether the consumers together got each of a sender's first messages once, and how many. */
function countWithoutGaps(seen, id) {
  const numbers = seen.flatMap((each) => each[id] ?? []).sort((a, b) => a - b);
  expect(numbers.findIndex((number, index) => number !== index)).toBe(-1);
  return numbers.length;
}

describe.each(reaches)('across $reach', ({ create, spawn }) => {
  const consumers = ({ handle }) =>
    ['iterate', 'block', 'block'].map((form) => spawn(consume, { handle, form }));

  test('many producers and consumers pass each message once, whole and in order', async () => {
    const channel = create(Channel, 2048);
    const receiving = consumers(channel);
    await results(
      ['send', 'sendSync', 'sendSync'].map((form, id) =>
        spawn(produce, { handle: channel.handle, id, count: 10_000, form }),
      ),
    );
    channel.close();
    const seen = await results(receiving);
    expect([0, 1, 2].map((id) => countWithoutGaps(seen, id))).toEqual([10_000, 10_000, 10_000]);
  });

  test.runIf(isNative)(
    'killing producers leaves no part of a message, and blocks no other',
    async () => {
      const channel = create(Channel, 2048);
      const receiving = consumers(channel);
      for (let id = 0; id < 8; id++) {
        const doomed = spawn(produce, { handle: channel.handle, id, count: 1e9, form: 'sendSync' });
        await doomed.next();
        await pause(10 + id);
        await doomed.kill();
      }
      await spawn(produce, { handle: channel.handle, id: 8, count: 100, form: 'send' }).result;
      channel.close();
      const seen = await results(receiving);
      expect(Array.from({ length: 9 }, (_, id) => countWithoutGaps(seen, id)).at(-1)).toBe(100);
    },
  );
});
