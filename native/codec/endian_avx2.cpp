#include "codec/endian.h"
#include "cpu/target.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX2
namespace latchwork::avx2 {

void reverseEndianness(MutableBytes bytes, size_t width) {
  const __m256i identity = _mm256_broadcastsi128_si256(
      _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
  const __m256i order = identity ^ _mm256_set1_epi8(static_cast<char>(width - 1));
  for (; bytes.size() >= 32; bytes = bytes.subspan(32)) {
    auto* vector = reinterpret_cast<__m256i*>(bytes.data());
    _mm256_storeu_si256(vector, _mm256_shuffle_epi8(_mm256_loadu_si256(vector), order));
  }
  scalar::reverseEndianness(bytes, width);
}

}  // namespace latchwork::avx2
LATCHWORK_END_TARGET
#endif
