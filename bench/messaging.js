import { execFileSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { AutoResetEvent, Channel } from 'latchwork';
import { now, runTeam, startInChild } from './harness/team.js';

const ROUND_TRIPS = 10_000;
const MESSAGES = 50_000;

export function playWithEvents(handles) {
  const [mine, theirs] = handles.map((handle) => AutoResetEvent.from(handle));
  let turns = 0;
  for (; turns < ROUND_TRIPS; turns++) {
    mine.waitSync();
    theirs.set();
  }
  return turns;
}

export function playWithAtomics([mine, theirs]) {
  let turns = 0;
  for (; turns < ROUND_TRIPS; turns++) {
    while (Atomics.exchange(mine, 0, 0) === 0) Atomics.wait(mine, 0, 0);
    Atomics.store(theirs, 0, 1);
    Atomics.notify(theirs, 0, 1);
  }
  return turns;
}

async function pingPong(job, ping, pong) {
  const { elapsedMs, results } = await runTeam(import.meta.url, [
    [job, [ping, pong]],
    [job, [pong, ping]],
  ]);
  return { result: results, elapsedMs };
}

function word(value) {
  return new Int32Array(new SharedArrayBuffer(256)).fill(value);
}

function sendAll(send) {
  const message = new Uint8Array(64);
  for (let number = 0; number < MESSAGES; number++) {
    message[63] = number;
    send(message);
  }
}

export function sendByChannel(handle) {
  const channel = Channel.from(handle);
  sendAll((message) => channel.sendSync(message));
  channel.dispose();
}

export function receiveByChannel(handle) {
  const channel = Channel.from(handle);
  let sum = 0;
  for (let count = 0; count < MESSAGES; count++) sum += channel.receiveSync()[63];
  channel.dispose();
  return sum;
}

export function sendByPort(port) {
  sendAll((message) => port.postMessage(message));
}

/** Polls, which is faster than a 'message' event for each. */
export function receiveByPort(port) {
  let sum = 0;
  for (let count = 0; count < MESSAGES; ) {
    const received = receiveMessageOnPort(port);
    if (received === undefined) continue;
    sum += received.message[63];
    count++;
  }
  port.close();
  return sum;
}

export function sendToParent() {
  sendAll((message) => process.send(message));
}

export function sendByPipe(path) {
  const pipe = openSync(path, 'w');
  sendAll((message) => writeSync(pipe, message));
  closeSync(pipe);
}

async function betweenThreads(sender, receiver) {
  const { elapsedMs, results } = await runTeam(import.meta.url, [sender, receiver]);
  return { result: results[1], elapsedMs };
}

async function fromChildByChannel() {
  const name = `bench-${process.pid}`;
  const channel = Channel.open(name);
  await startInChild(import.meta.url, 'sendByChannel', channel.handle);
  const start = now();
  const result = receiveByChannel(channel.handle);
  const elapsedMs = now() - start;
  channel.dispose();
  Channel.unlink(name);
  return { result, elapsedMs };
}

async function fromChildBySend() {
  const child = await startInChild(import.meta.url, 'sendToParent');
  const start = now();
  let result = 0;
  let count = 0;
  await new Promise((resolve) =>
    child.on('message', (message) => {
      result += message[63];
      if (++count === MESSAGES) resolve();
    }),
  );
  child.removeAllListeners('message');
  return { result, elapsedMs: now() - start };
}

/** A pipe keeps small writes whole, so the reader needs no framing and takes many at a time. */
async function fromChildByPipe() {
  const folder = mkdtempSync(join(tmpdir(), 'latchwork-bench-'));
  const path = join(folder, 'pipe');
  execFileSync('mkfifo', [path]);
  await startInChild(import.meta.url, 'sendByPipe', path);
  const pipe = openSync(path, 'r');
  const bytes = new Uint8Array(65536);
  const start = now();
  let result = 0;
  for (let length = readSync(pipe, bytes); length > 0; length = readSync(pipe, bytes)) {
    for (let at = 63; at < length; at += 64) result += bytes[at];
  }
  const elapsedMs = now() - start;
  closeSync(pipe);
  rmSync(folder, { recursive: true });
  return { result, elapsedMs };
}

export function cases() {
  return [
    {
      name: 'Event ping-pong, a round trip',
      operations: ROUND_TRIPS,
      selfTimed: true,
      peers: ['Atomics.wait and notify'],
      prepare: () => ({
        latchwork: () =>
          pingPong('playWithEvents', new AutoResetEvent(true).handle, new AutoResetEvent().handle),
        'Atomics.wait and notify': () => pingPong('playWithAtomics', word(1), word(0)),
      }),
    },
    {
      name: 'Channel between threads, a 64-byte message',
      operations: MESSAGES,
      selfTimed: true,
      peers: ['postMessage'],
      prepare: () => ({
        latchwork() {
          const { handle } = new Channel();
          return betweenThreads(['sendByChannel', handle], ['receiveByChannel', handle]);
        },
        postMessage() {
          const { port1, port2 } = new MessageChannel();
          return betweenThreads(['sendByPort', port1, [port1]], ['receiveByPort', port2, [port2]]);
        },
      }),
    },
    {
      name: 'Channel between processes, a 64-byte message',
      operations: MESSAGES,
      selfTimed: true,
      nativeOnly: true,
      peers: ['a named pipe', 'child.send'],
      prepare: () => ({
        latchwork: fromChildByChannel,
        'a named pipe': fromChildByPipe,
        'child.send': fromChildBySend,
      }),
    },
  ];
}
