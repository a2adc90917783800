#include <algorithm>

#include "cpu/target.h"
#include "hash/crc32c_shift.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX2_VPCLMUL
#include "hash/crc32c_folding.h"

namespace latchwork::avx2 {
namespace {

struct Isa {
  using Vector = __m256i;

  static Vector load(const void* at) { return _mm256_loadu_si256(static_cast<const Vector*>(at)); }

  // Multiplies each half of every 16-byte lane by its factor, and adds the two products.
  static Vector multiplyHalves(Vector lanes, __m128i factors) {
    const Vector repeated = _mm256_broadcastsi128_si256(factors);
    return _mm256_clmulepi64_epi128(lanes, repeated, 0x00) ^
           _mm256_clmulepi64_epi128(lanes, repeated, 0x11);
  }
};

}  // namespace

uint32_t crc32cByFolding(Bytes bytes, uint32_t checksum) {
  return Crc32cFolding<Isa>::checksum(bytes, checksum);
}

}  // namespace latchwork::avx2
LATCHWORK_END_TARGET
#endif
