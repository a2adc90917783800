#pragma once

#include "memory/bytes.h"

namespace latchwork {

// Multiplies a remainder by x, modulo Castagnoli's polynomial. Bits are reflected: bit 31 is x^0.
constexpr uint32_t crc32cTimesX(uint32_t remainder) {
  return (remainder >> 1) ^ ((remainder & 1) != 0 ? 0x82f63b78 : 0);
}

// Each continues the finished `checksum` over `bytes`. A checksum starts at 0. crc32cByFolding
// needs VPCLMULQDQ, which neither x64 level implies.
namespace scalar {
uint32_t crc32c(Bytes bytes, uint32_t checksum);
}
namespace avx2 {
uint32_t crc32c(Bytes bytes, uint32_t checksum);
uint32_t crc32cByFolding(Bytes bytes, uint32_t checksum);
}  // namespace avx2
namespace avx512 {
uint32_t crc32cByFolding(Bytes bytes, uint32_t checksum);
}
namespace neon {
uint32_t crc32c(Bytes bytes, uint32_t checksum);
}

}  // namespace latchwork
