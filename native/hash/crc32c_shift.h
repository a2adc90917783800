#pragma once

#include <array>

#include "hash/crc32c.h"

namespace latchwork {

// Multiplies two remainders, modulo Castagnoli's polynomial.
constexpr uint32_t crc32cProduct(uint32_t left, uint32_t right) {
  uint32_t product = 0;
  for (; left != 0; left <<= 1, right = crc32cTimesX(right)) {
    if ((left & 0x80000000) != 0) product ^= right;
  }
  return product;
}

constexpr uint32_t crc32cPowerOfX(size_t exponent) {
  uint32_t power = 0x80000000;
  for (uint32_t base = 0x40000000; exponent != 0; exponent >>= 1) {
    if ((exponent & 1) != 0) power = crc32cProduct(power, base);
    base = crc32cProduct(base, base);
  }
  return power;
}

// The factor that moves a remainder past `bytes` zero bytes. It is short by x^33, which the
// reflected multiplication (x^1) and the crc32 instruction that reduces it (x^32) supply.
consteval uint32_t crc32cShiftFactor(size_t bytes) { return crc32cPowerOfX(8 * bytes - 33); }

// Element i is the shift factor for (i + 1) * Stride bytes.
template <size_t Stride, size_t Count>
inline constexpr std::array<uint32_t, Count> kCrc32cShiftFactors = [] {
  const uint32_t step = crc32cPowerOfX(8 * Stride);
  std::array<uint32_t, Count> factors{crc32cShiftFactor(Stride)};
  for (size_t at = 1; at < Count; ++at) factors[at] = crc32cProduct(factors[at - 1], step);
  return factors;
}();

}  // namespace latchwork
