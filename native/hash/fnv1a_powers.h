#pragma once

#include <algorithm>
#include <array>

#include "hash/fnv1a.h"

namespace latchwork {

// The vector kernels work on chunks of this size. At most 2,048: a 32-bit lane of a 256-bit
// accumulator then takes 256 products of at most 255 * 32,768, which just fits.
inline constexpr size_t kFnvChunkBytes = 2048;

template <typename Hash>
constexpr Hash wrappingPower(Hash base, Hash exponent) {
  Hash result = 1;
  for (; exponent != 0; exponent >>= 1, base *= base) {
    if ((exponent & 1) != 0) result *= base;
  }
  return result;
}

// The odd residues form a group whose order is a power of two, so this exponent acts as -1.
template <typename Hash>
inline constexpr Hash kFnvInversePrime = wrappingPower<Hash>(kFnvPrime<Hash>, ~Hash{0});

// Element n is P^-n.
template <typename Hash, size_t Count>
inline constexpr std::array<Hash, Count> kFnvInversePowers = [] {
  std::array<Hash, Count> powers{1};
  for (size_t at = 1; at < Count; ++at) powers[at] = powers[at - 1] * kFnvInversePrime<Hash>;
  return powers;
}();

// P^(kFnvChunkBytes - i) for each position i of a chunk, as signed 16-bit limbs. Positions are in
// the order in which x86 unpacks a vector of `Width` bytes: the low halves of its 16-byte lanes,
// then the high halves.
template <typename Hash, size_t Width>
struct FnvPowers {
  static constexpr size_t kLimbs = sizeof(Hash) / 2;
  alignas(Width) std::array<std::array<int16_t, kFnvChunkBytes>, kLimbs> limbs{};

  constexpr FnvPowers() {
    Hash power = 1;
    for (size_t position = kFnvChunkBytes; position-- > 0;) {
      power *= kFnvPrime<Hash>;
      const size_t inVector = position % Width;
      const size_t half = inVector / 8 % 2;
      const size_t slot = position - inVector + half * Width / 2 + inVector / 16 * 8 + inVector % 8;
      Hash rest = power;
      for (auto& limb : limbs) {
        limb[slot] = static_cast<int16_t>(rest);
        rest = (rest - static_cast<Hash>(limb[slot])) >> 16;
      }
    }
  }
};

}  // namespace latchwork
