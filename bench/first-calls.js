// What a short program sees: the first encodes of a new process, whose results are all fresh memory.

import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { crc32c, encodeLeb128 } from 'latchwork';
import protobuf from 'protobufjs';
import { readWords } from './harness/inputs.js';

const SELF = fileURLToPath(import.meta.url);
const CALLS = 10;

const ENCODERS = {
  latchwork: (values) => encodeLeb128(values),
  protobufjs(values) {
    const writer = protobuf.Writer.create();
    for (let index = 0; index < values.length; index++) writer.uint32(values[index]);
    return writer.finish();
  },
};

export function firstCallsCase(file) {
  const inNewProcess = (name) => () =>
    JSON.parse(execFileSync(process.execPath, [SELF, name, file]));
  return {
    name: `LEB128 u32 encode, a program's first ${CALLS} calls, a value`,
    operations: CALLS * readWords(file).length,
    headline: true,
    selfTimed: true,
    simd: true,
    peers: ['protobufjs'],
    prepare: () =>
      Object.fromEntries(Object.keys(ENCODERS).map((name) => [name, inNewProcess(name)])),
  };
}

if (process.argv[1] === SELF) {
  const [name, file] = process.argv.slice(2);
  const values = readWords(file);
  // The first call loads the backend, which the `startup` study counts.
  ENCODERS[name](values.subarray(0, 1));
  let bytes;
  const start = performance.now();
  for (let call = 0; call < CALLS; call++) bytes = ENCODERS[name](values);
  const elapsedMs = performance.now() - start;
  console.log(JSON.stringify({ result: crc32c(bytes), elapsedMs }));
}
