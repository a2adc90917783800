#pragma once

// CRC-32C by carry-less multiplication of whole vectors (VPCLMULQDQ), for any vector width. Include
// this inside a target region, after <algorithm> and crc32c_shift.h.
//
// Multiplying 16 bytes by a power of x gives 16 bytes that have the same effect on the checksum
// from a later position, where they are XORed into the input ("folding"). The crc32 instruction
// runs on other execution units, so it consumes three stripes of the input meanwhile. A chunk of n
// steps is laid out as:
//
//   | n + 1 groups of four vectors | 32n bytes | 32n bytes | 32n bytes |

#include <algorithm>

#include "hash/crc32c_shift.h"

namespace latchwork {

// NOLINTBEGIN(modernize-avoid-c-arrays)
template <typename Isa>
class Crc32cFolding {
 public:
  static uint32_t checksum(Bytes bytes, uint32_t checksum) {
    while (bytes.size() >= kMinBytes) {
      const size_t steps = std::min((bytes.size() - kGroupBytes) / kStepBytes, kMaxSteps);
      checksum = ~consumeChunk(bytes.data(), steps, ~checksum);
      bytes = bytes.subspan(kGroupBytes + steps * kStepBytes);
    }
    return avx2::crc32c(bytes, checksum);
  }

 private:
  using Vector = typename Isa::Vector;
  static constexpr size_t kWidth = sizeof(Vector);
  static constexpr size_t kGroupBytes = 4 * kWidth;
  static constexpr size_t kStripeStepBytes = 32;
  static constexpr size_t kStepBytes = kGroupBytes + 3 * kStripeStepBytes;
  // This bounds the table of shift factors.
  static constexpr size_t kMaxSteps = 128;
  // Below this size, joining the parts of a chunk costs more than folding saves.
  static constexpr size_t kMinBytes = 640;
  static_assert(kMinBytes >= kGroupBytes + kStepBytes);

  // Folds `earlier` into `later`, which lies `Distance` bytes after it.
  template <size_t Distance>
  static Vector fold(Vector earlier, Vector later) {
    const __m128i factors =
        _mm_set_epi64x(crc32cShiftFactor(Distance), crc32cShiftFactor(Distance + 8));
    return Isa::multiplyHalves(earlier, factors) ^ later;
  }

  // Moves a remainder past `steps` steps of a stripe. The product still has to be reduced.
  static __m128i shift(uint64_t remainder, size_t steps) {
    const uint32_t factor = kCrc32cShiftFactors<kStripeStepBytes, 3 * kMaxSteps>[steps - 1];
    return _mm_clmulepi64_si128(_mm_cvtsi64_si128(static_cast<int64_t>(remainder)),
                                _mm_cvtsi64_si128(factor), 0);
  }

  static uint32_t consumeChunk(const uint8_t* input, size_t steps, uint32_t remainder) {
    const size_t stripeBytes = steps * kStripeStepBytes;
    const uint8_t* words = input + (steps + 1) * kGroupBytes;
    uint64_t stripes[3] = {};
    Vector group[4];
#pragma GCC unroll 4
    for (size_t index = 0; index < 4; ++index) group[index] = Isa::load(input + index * kWidth);
    group[0] ^= Vector{remainder};

    for (size_t step = 0; step < steps; ++step) {
      input += kGroupBytes;
#pragma GCC unroll 4
      for (size_t index = 0; index < 4; ++index, words += 8) {
        group[index] = fold<kGroupBytes>(group[index], Isa::load(input + index * kWidth));
#pragma GCC unroll 3
        for (size_t stripe = 0; stripe < 3; ++stripe) {
          stripes[stripe] =
              _mm_crc32_u64(stripes[stripe], loadUnaligned<uint64_t>(words + stripe * stripeBytes));
        }
      }
    }

    const Vector last =
        fold<kWidth>(fold<2 * kWidth>(group[0], group[2]), fold<2 * kWidth>(group[1], group[3]));
    uint64_t folded = 0;
#pragma GCC unroll 8
    for (size_t word = 0; word < kWidth / 8; ++word) {
      folded = _mm_crc32_u64(folded, static_cast<uint64_t>(last[word]));
    }
    const __m128i shifted =
        shift(folded, 3 * steps) ^ shift(stripes[0], 2 * steps) ^ shift(stripes[1], steps);
    return static_cast<uint32_t>(_mm_crc32_u64(0, static_cast<uint64_t>(shifted[0])) ^ stripes[2]);
  }
};
// NOLINTEND(modernize-avoid-c-arrays)

}  // namespace latchwork
