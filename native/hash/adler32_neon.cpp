#include <algorithm>

#include "cpu/target.h"
#include "hash/adler32.h"

#ifdef LATCHWORK_ARM64
namespace latchwork::neon {

// A vector adds 16 times the sum before it, and its bytes weighted 16 to 1, to the sum of sums.
uint32_t adler32(Bytes bytes, uint32_t checksum) {
  const uint8x16_t weights{16, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1};
  while (bytes.size() >= 16) {
    const size_t size = std::min(bytes.size() & ~size_t{15}, kAdlerRunBytes);
    uint32x4_t sums{checksum & 0xffff, 0, 0, 0};
    uint32x4_t earlierSums{};
    uint32x4_t weighted{};
    for (size_t at = 0; at < size; at += 16) {
      const uint8x16_t data = vld1q_u8(&bytes[at]);
      earlierSums += sums;
      sums = vpadalq_u16(sums, vpaddlq_u8(data));
      const uint16x8_t low = vmull_u8(vget_low_u8(data), vget_low_u8(weights));
      weighted = vpadalq_u16(weighted, vmlal_high_u8(low, data, weights));
    }
    const uint32_t sumOfSums =
        (checksum >> 16) + 16 * vaddvq_u32(earlierSums) + vaddvq_u32(weighted);
    checksum = (sumOfSums % kAdlerModulus) << 16 | vaddvq_u32(sums) % kAdlerModulus;
    bytes = bytes.subspan(size);
  }
  return scalar::adler32(bytes, checksum);
}

}  // namespace latchwork::neon
#endif
