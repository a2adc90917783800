export const ADLER_MODULUS = 65521;
/** Short enough that the sum of sums stays a positive int32. */
const ADLER_RUN_BYTES = 3800;

export function adler32(bytes: Uint8Array, length: number, state: number): number {
  let sum = state & 0xffff;
  let sumOfSums = state >>> 16;
  for (let at = 0; at < length; ) {
    const end = Math.min(length, at + ADLER_RUN_BYTES);
    for (; at < end - 3; at += 4) {
      const first = (sum + bytes[at]) | 0;
      const second = (first + bytes[at + 1]) | 0;
      const third = (second + bytes[at + 2]) | 0;
      sum = (third + bytes[at + 3]) | 0;
      sumOfSums = (sumOfSums + first + second + third + sum) | 0;
    }
    for (; at < end; at++) {
      sum = (sum + bytes[at]) | 0;
      sumOfSums = (sumOfSums + sum) | 0;
    }
    sum %= ADLER_MODULUS;
    sumOfSums %= ADLER_MODULUS;
  }
  return (sumOfSums << 16) | sum;
}

const CASTAGNOLI = 0x82f63b78;

/** Entry 256n + b is the remainder of byte b followed by n zero bytes. Filled on first use. */
const remainders = new Int32Array(8 * 256);

function fillRemainders(): void {
  for (let byte = 0; byte < 256; byte++) {
    let remainder = byte;
    for (let zeros = 0; zeros < 8; zeros++) {
      for (let bit = 0; bit < 8; bit++) {
        remainder = (remainder >>> 1) ^ (remainder & 1 ? CASTAGNOLI : 0);
      }
      remainders[256 * zeros + byte] = remainder;
    }
  }
}

export function crc32c(bytes: Uint8Array, length: number, state: number): number {
  if (remainders[1] === 0) fillRemainders();
  let remainder = ~state;
  let at = 0;
  for (; at < length - 7; at += 8) {
    remainder =
      remainders[768 + bytes[at + 4]] ^
      remainders[512 + bytes[at + 5]] ^
      remainders[256 + bytes[at + 6]] ^
      remainders[bytes[at + 7]] ^
      remainders[1792 + (bytes[at] ^ (remainder & 0xff))] ^
      remainders[1536 + (bytes[at + 1] ^ ((remainder >>> 8) & 0xff))] ^
      remainders[1280 + (bytes[at + 2] ^ ((remainder >>> 16) & 0xff))] ^
      remainders[1024 + (bytes[at + 3] ^ (remainder >>> 24))];
  }
  for (; at < length; at++) {
    remainder = (remainder >>> 8) ^ remainders[(remainder ^ bytes[at]) & 0xff];
  }
  return ~remainder;
}
