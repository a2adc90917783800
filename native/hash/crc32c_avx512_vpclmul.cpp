#include <algorithm>

#include "cpu/target.h"
#include "hash/crc32c_shift.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX512_VPCLMUL
#include "hash/crc32c_folding.h"

namespace latchwork::avx512 {
namespace {

struct Isa {
  using Vector = __m512i;

  static Vector load(const void* at) { return _mm512_loadu_si512(at); }

  // Multiplies each half of every 16-byte lane by its factor, and adds the two products.
  static Vector multiplyHalves(Vector lanes, __m128i factors) {
    const Vector repeated = _mm512_broadcast_i32x4(factors);
    return _mm512_clmulepi64_epi128(lanes, repeated, 0x00) ^
           _mm512_clmulepi64_epi128(lanes, repeated, 0x11);
  }
};

}  // namespace

uint32_t crc32cByFolding(Bytes bytes, uint32_t checksum) {
  return Crc32cFolding<Isa>::checksum(bytes, checksum);
}

}  // namespace latchwork::avx512
LATCHWORK_END_TARGET
#endif
