import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  BinaryReader,
  backend,
  decodeLeb128,
  Fnv1a64,
  fnv1a32,
  fnv1a64,
  LatchworkError,
} from 'latchwork';
import { decodeVcdiff, decodeVcdiffFile } from 'latchwork/io';

const folder = process.argv[2];
const scratch = mkdtempSync(join(tmpdir(), 'latchwork-conformance-'));
process.once('exit', () => rmSync(scratch, { recursive: true }));

function checkFnv(row) {
  const bytes = Buffer.from(row.hex, 'hex');
  const streamed = bytes.reduce(
    (hasher, byte) => hasher.update(Uint8Array.of(byte)),
    new Fnv1a64(),
  );
  assert.equal(fnv1a32(bytes), Number(`0x${row.fnv1a32}`));
  assert.equal(fnv1a64(bytes), BigInt(`0x${row.fnv1a64}`));
  assert.equal(streamed.digest(), BigInt(`0x${row.fnv1a64}`));
}

function checkLeb128({ type, hex, value, error }) {
  const bytes = Buffer.from(hex, 'hex');
  const single = () => new BinaryReader(bytes)[`read${type[0].toUpperCase()}leb${type.slice(1)}`]();
  // Among other values, so that the vector kernels meet it.
  const zeros = Buffer.alloc(300);
  const padded = Buffer.concat(error === 'truncated' ? [zeros, bytes] : [zeros, bytes, zeros]);
  const bulk = () => decodeLeb128(padded, type)[300];
  if (error === undefined) {
    assert.deepEqual([String(single()), String(bulk())], [value, value]);
  } else {
    const code = error === 'truncated' ? 'ERR_TRUNCATED' : 'ERR_OVERFLOW';
    assert.throws(single, { code, offset: 0 });
    assert.throws(bulk, { code, offset: 300 });
  }
}

async function checkVcdiff({ path, valid }) {
  const file = (name) => join(folder, 'vcdiff', path, name);
  const files = {
    delta: file('delta.vcdiff'),
    source: file('source'),
    target: join(scratch, 'target'),
  };
  const inMemory = () => decodeVcdiff(readFileSync(files.delta), readFileSync(files.source));
  rmSync(files.target, { force: true });
  if (valid) {
    await decodeVcdiffFile(files);
    assert.deepEqual(Buffer.from(inMemory()), readFileSync(file('target')));
    assert.deepEqual(readFileSync(files.target), readFileSync(file('target')));
  } else {
    assert.throws(inMemory, LatchworkError);
    await assert.rejects(decodeVcdiffFile(files), LatchworkError);
    assert.deepEqual(readdirSync(scratch), []);
  }
}

let passed = 0;
let failed = 0;
for (const [file, check] of [
  ['fnv1a.json', checkFnv],
  ['leb128.json', checkLeb128],
  ['vcdiff/index.json', checkVcdiff],
]) {
  for (const [index, row] of JSON.parse(readFileSync(join(folder, file), 'utf8')).entries()) {
    try {
      await check(row);
      passed++;
    } catch (error) {
      console.error(`${file}, row ${index}: ${error.message}`);
      failed++;
    }
  }
}
console.log(`${backend.name}-${backend.simd}: ${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 || passed === 0 ? 1 : 0;
