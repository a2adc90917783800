import {
  appendFileSync,
  createReadStream,
  mkdtempSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { BinaryReader, BinaryWriter } from 'latchwork';
import { AsyncBinaryReader, readLineBatches, readLines, readLinesReversed } from 'latchwork/io';
import { MiB, randomBytes, seededRandom } from './harness/inputs.js';
import { vcdiffCases } from './vcdiff.js';

const folder = mkdtempSync(join(tmpdir(), 'latchwork-bench-'));
process.once('exit', () => rmSync(folder, { recursive: true }));

/** Times `work` alone. Its input is made on the first call, in the process that needs it. */
function timed(makeInput, work, resultOf = (result) => result) {
  let input;
  return async () => {
    input ??= makeInput();
    const start = performance.now();
    const result = await work(input);
    const elapsedMs = performance.now() - start;
    return { result: await resultOf(result), elapsedMs };
  };
}

function repeatedInFile(name, block, times) {
  const path = join(folder, name);
  for (let turn = 0; turn < times; turn++) appendFileSync(path, block);
  return path;
}

/** 8,192 records of 128 bytes on average, which make just over 1 MiB. */
function recordBlock() {
  const [writer, random, payload] = [new BinaryWriter(), seededRandom(), randomBytes(256)];
  for (let count = 0; count < 8192; count++)
    writer.writeFramedBytes(payload.subarray(0, 1 + (random() % 255)));
  return writer.toBytes();
}

const readRecord = (reader) => reader.readView(reader.readUleb32());
const weigh = (record) => record.length + record[0];

async function sumFromStream(source) {
  const reader = new AsyncBinaryReader(source);
  let sum = 0;
  do
    for (let record = reader.tryRead(readRecord); record; record = reader.tryRead(readRecord))
      sum += weigh(record);
  while (await reader.fill());
  await reader.close();
  return sum;
}

function sumInMemory(bytes) {
  const reader = new BinaryReader(bytes);
  let sum = 0;
  while (reader.remaining > 0) sum += weigh(readRecord(reader));
  return sum;
}

function framedRecords() {
  const fromFile = timed(() => repeatedInFile('records', recordBlock(), 1024), sumFromStream);
  return {
    latchwork: async () => ({
      ...(await fromFile()),
      peakMiB: process.resourceUsage().maxRSS / 1024,
    }),
    BinaryReader: timed(() => Buffer.concat(Array(1024).fill(recordBlock())), sumInMemory),
  };
}

function logBlock(page = 'страница') {
  const random = seededRandom();
  return Array.from(
    { length: 10_000 },
    (_, line) => `${line} GET /${page}/${'x'.repeat(random() % 100)}\n`,
  ).join('');
}

async function countCharacters(lines, limit = Infinity) {
  let [characters, count] = [0, 0];
  for await (const line of lines) {
    characters += line.length;
    if (++count === limit) break;
  }
  return characters;
}

const countInLines = (path) => countCharacters(readLines(path));

async function countInBatches(path) {
  let characters = 0;
  for await (const lines of readLineBatches(path))
    for (const line of lines) characters += line.length;
  return characters;
}

/** Times `count` on a log whose lines all name `page`. */
function forwardLines(count, page) {
  const makeLog = () => repeatedInFile(`log-${count.name}-${page}`, logBlock(page), 50);
  return {
    latchwork: timed(makeLog, count),
    'node:readline': timed(makeLog, (path) =>
      countCharacters(createInterface({ input: createReadStream(path), crlfDelay: Infinity })),
    ),
  };
}

function lastLines() {
  const after = (holeBytes) => () => {
    const path = join(folder, 'tail');
    writeFileSync(path, '');
    truncateSync(path, holeBytes);
    appendFileSync(path, logBlock().slice(-4000));
    return path;
  };
  const readTails = async (path) => {
    let characters = 0;
    for (let turn = 0; turn < 200; turn++)
      characters += await countCharacters(readLinesReversed(path), 10);
    return characters;
  };
  return {
    latchwork: timed(after(1024 * MiB), readTails),
    'a 4 KiB file': timed(after(0), readTails),
  };
}

export function cases() {
  return [
    {
      name: '1 GiB of framed records from a file',
      peers: ['BinaryReader'],
      nativeOnly: true,
      prepare: framedRecords,
    },
    ...[
      ['readLines, a line', countInLines, 'страница'],
      ['readLines, a line of ASCII', countInLines, 'page'],
      ['readLineBatches, a line', countInBatches, 'страница'],
      ['readLineBatches, a line of ASCII', countInBatches, 'page'],
    ].map(([name, count, page]) => ({
      name,
      operations: 500_000,
      peers: ['node:readline'],
      nativeOnly: true,
      prepare: () => forwardLines(count, page),
    })),
    {
      name: 'The last 10 lines of 1 GiB',
      operations: 200,
      peers: ['a 4 KiB file'],
      nativeOnly: true,
      prepare: lastLines,
    },
    ...vcdiffCases(folder, timed),
  ].map((each) => ({ ...each, selfTimed: true }));
}
