#include <algorithm>

#include "cpu/target.h"
#include "hash/adler32.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX2
namespace latchwork::avx2 {
namespace {

uint32_t sumLanes(__m256i lanes) {
  __m128i sum = _mm_add_epi32(_mm256_castsi256_si128(lanes), _mm256_extracti128_si256(lanes, 1));
  sum = _mm_add_epi32(sum, _mm_srli_si128(sum, 8));
  return static_cast<uint32_t>(_mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_srli_si128(sum, 4))));
}

}  // namespace

// A vector adds 32 times the sum before it, and its bytes weighted 32 to 1, to the sum of sums.
uint32_t adler32(Bytes bytes, uint32_t checksum) {
  const __m256i weights =
      _mm256_set_epi8(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22,
                      23, 24, 25, 26, 27, 28, 29, 30, 31, 32);
  while (bytes.size() >= 32) {
    const size_t size = std::min(bytes.size() & ~size_t{31}, kAdlerRunBytes);
    __m256i sums = _mm256_setr_epi32(static_cast<int>(checksum & 0xffff), 0, 0, 0, 0, 0, 0, 0);
    __m256i earlierSums{};
    __m256i weighted{};
#pragma GCC unroll 2
    for (size_t at = 0; at < size; at += 32) {
      const __m256i data = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(&bytes[at]));
      earlierSums = _mm256_add_epi32(earlierSums, sums);
      sums = _mm256_add_epi32(sums, _mm256_sad_epu8(data, __m256i{}));
      weighted = _mm256_add_epi32(
          weighted, _mm256_madd_epi16(_mm256_maddubs_epi16(data, weights), _mm256_set1_epi16(1)));
    }
    const uint32_t sumOfSums = (checksum >> 16) + 32 * sumLanes(earlierSums) + sumLanes(weighted);
    checksum = (sumOfSums % kAdlerModulus) << 16 | sumLanes(sums) % kAdlerModulus;
    bytes = bytes.subspan(size);
  }
  return scalar::adler32(bytes, checksum);
}

}  // namespace latchwork::avx2
LATCHWORK_END_TARGET
#endif
