#include "cpu/target.h"
#include "hash/fnv1a_powers.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX512
#include "hash/fnv1a_planes.h"

namespace latchwork::avx512 {
namespace {

struct Isa {
  using Vector = __m512i;

  static Vector load(const void* at) { return _mm512_loadu_si512(at); }
  static Vector splat(uint8_t byte) { return _mm512_set1_epi8(static_cast<char>(byte)); }
  static Vector splatLastByte(Vector bytes) { return _mm512_permutexvar_epi8(splat(63), bytes); }
  static Vector majority(Vector a, Vector b, Vector c) {
    return _mm512_ternarylogic_epi64(a, b, c, 0xe8);
  }

  // Both are linear maps of a byte's bits. Byte 7 - i of the matrix selects the inputs of bit i.
  static Vector splatTopBit(Vector bytes) {
    return _mm512_gf2p8affine_epi64_epi8(bytes, splat(0x80), 0);
  }
  static Vector prefixXorOfBits(Vector bytes) {
    return _mm512_gf2p8affine_epi64_epi8(bytes, _mm512_set1_epi64(0x0103070f1f3f7fff), 0);
  }

  template <int Distance>
  static void exchangeBits(Vector& low, Vector& high, Vector mask) {
    constexpr int kThirdSelectsFirst = 0xe4;
    const Vector lowered = _mm512_srli_epi64(low, Distance);
    const Vector raised = _mm512_slli_epi64(high, Distance);
    low = _mm512_ternarylogic_epi64(low, raised, mask, kThirdSelectsFirst);
    high = _mm512_ternarylogic_epi64(lowered, high, mask, kThirdSelectsFirst);
  }

  static Vector prefixXorOfBytes(Vector bytes) {
    bytes ^= _mm512_bslli_epi128(bytes, 1);
    bytes ^= _mm512_bslli_epi128(bytes, 2);
    bytes ^= _mm512_bslli_epi128(bytes, 4);
    bytes ^= _mm512_bslli_epi128(bytes, 8);
    const Vector laneTotals = _mm512_shuffle_epi8(bytes, splat(15));
    return bytes ^ _mm512_alignr_epi64(laneTotals, Vector{}, 6) ^
           _mm512_alignr_epi64(laneTotals, Vector{}, 4) ^
           _mm512_alignr_epi64(laneTotals, Vector{}, 2);
  }

  static Vector subtractPairs(Vector pairs) {
    return _mm512_maddubs_epi16(pairs, _mm512_set1_epi16(static_cast<int16_t>(0xff01)));
  }
  static Vector lowDifferences(Vector a, Vector b) {
    return subtractPairs(_mm512_unpacklo_epi8(a, b));
  }
  static Vector highDifferences(Vector a, Vector b) {
    return subtractPairs(_mm512_unpackhi_epi8(a, b));
  }

  static Vector addProducts(Vector sum, Vector a, Vector b, Vector c, Vector d) {
    return _mm512_dpwssd_epi32(_mm512_dpwssd_epi32(sum, a, b), c, d);
  }

  static int64_t sumLanes(Vector lanes) {
    const Vector odd = _mm512_srai_epi64(lanes, 32);
    const Vector even = _mm512_srai_epi64(_mm512_slli_epi64(lanes, 32), 32);
    return _mm512_reduce_add_epi64(_mm512_add_epi64(odd, even));
  }
};

}  // namespace

uint32_t fnv1a32(Bytes bytes, uint32_t hash) { return FnvPlanes<Isa, uint32_t>::hash(bytes, hash); }
uint64_t fnv1a64(Bytes bytes, uint64_t hash) { return FnvPlanes<Isa, uint64_t>::hash(bytes, hash); }

}  // namespace latchwork::avx512
LATCHWORK_END_TARGET
#endif
