#include <algorithm>

#include "hash/adler32.h"

namespace latchwork::scalar {

uint32_t adler32(Bytes bytes, uint32_t checksum) {
  uint32_t sum = checksum & 0xffff;
  uint32_t sumOfSums = checksum >> 16;
  while (!bytes.empty()) {
    const Bytes run = bytes.first(std::min(bytes.size(), kAdlerRunBytes));
#pragma GCC unroll 8
    for (const uint8_t byte : run) {
      sum += byte;
      sumOfSums += sum;
    }
    sum %= kAdlerModulus;
    sumOfSums %= kAdlerModulus;
    bytes = bytes.subspan(run.size());
  }
  return sumOfSums << 16 | sum;
}

}  // namespace latchwork::scalar
