// Values are spread over lanes, a group of seven bits to a byte, and the unused bytes are squeezed
// out.

#include <array>

#include "codec/leb128.h"
#include "cpu/target.h"

#ifdef LATCHWORK_X64
namespace latchwork::avx512 {
namespace {

// By the number of a value's leading zeros.
template <size_t Bits>
constexpr auto kLengths = [] {
  std::array<uint8_t, 64> lengths{};
  for (size_t zeros = 0; zeros < 64; ++zeros)
    lengths[zeros] = static_cast<uint8_t>(zeros < Bits ? (Bits - zeros + 6) / 7 : 1);
  return lengths;
}();

}  // namespace
}  // namespace latchwork::avx512

LATCHWORK_BEGIN_AVX512
namespace latchwork::avx512 {
namespace {

__m512i groupBits() { return _mm512_set1_epi8(0x7f); }

// The low 56 bits of each 64.
__m512i groupsOf(__m512i values) {
  return _mm512_multishift_epi64_epi8(_mm512_set1_epi64(0x312a231c150e0700), values) & groupBits();
}

// A signed value needs the bits that differ from its sign, and one more.
template <bool Signed>
__m512i neededBits(__m512i values) {
  return Signed ? values ^ _mm512_slli_epi64(values, 1) : values;
}

// Ones from the highest set bit down. They reach the top bit of every byte but the last.
__m512i extentOf(__m512i groups) {
  return _mm512_srlv_epi64(_mm512_set1_epi64(-1), _mm512_lzcnt_epi64(groups));
}

// Stores 64 bytes, and returns how many of them count.
size_t store(__m512i groups, __m512i extent, uint8_t* to) {
  const __m512i encoded = groups | _mm512_andnot_si512(groupBits(), extent);
  const __mmask64 used = _mm512_test_epi8_mask(extent, extent);
  _mm512_storeu_si512(to, _mm512_mask_compress_epi8(encoded, used, encoded));
  return static_cast<size_t>(std::popcount(used));
}

template <size_t Bits>
__m512i addLengths(__m512i sums, __m512i zeros) {
  constexpr uint64_t kLowBytes = Bits == 32 ? 0x1111111111111111 : 0x0101010101010101;
  const __m512i lengths =
      _mm512_maskz_permutexvar_epi8(kLowBytes, zeros, _mm512_loadu_si512(kLengths<Bits>.data()));
  return _mm512_add_epi64(sums, _mm512_sad_epu8(lengths, __m512i{}));
}

// Each encodes 32 bytes of values.
template <bool Signed>
size_t encodeSome(const uint32_t* from, uint8_t* to) {
  const __m256i narrow = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
  const __m512i values = Signed ? _mm512_cvtepi32_epi64(narrow) : _mm512_cvtepu32_epi64(narrow);
  return store(groupsOf(values),
               extentOf(groupsOf(neededBits<Signed>(values)) | _mm512_set1_epi64(1)), to);
}

// A value takes two lanes: one for its low 56 bits, and one for the rest.
template <bool Signed>
size_t encodeSome(const uint64_t* from, uint8_t* to) {
  constexpr __mmask8 kLowLanes = 0x55;
  const __m512i shifts = _mm512_setr_epi64(0, 56, 0, 56, 0, 56, 0, 56);
  const __m512i twice = _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 0, 1, 1, 2, 2, 3, 3),
                                                 _mm512_maskz_loadu_epi64(0x0f, from));
  const __m512i parts =
      Signed ? _mm512_srav_epi64(twice, shifts) : _mm512_srlv_epi64(twice, shifts);
  const __m512i needed = neededBits<Signed>(twice);
  const __mmask8 isLong =
      _mm512_mask_test_epi64_mask(kLowLanes, needed, _mm512_set1_epi64(int64_t{-1} << 56));
  const __m512i extent =
      extentOf(groupsOf(_mm512_srlv_epi64(needed | _mm512_set1_epi64(1), shifts)));
  return store(groupsOf(parts), _mm512_mask_mov_epi64(extent, isLong, _mm512_set1_epi64(-1)), to);
}

template <typename Word>
Leb128Progress encode(std::span<const Word> values, MutableBytes bytes, bool isSigned) {
  constexpr size_t kStep = 32 / sizeof(Word);
  Leb128Progress done;
  for (; done.values + kStep <= values.size() && done.bytes + 64 <= bytes.size();
       done.values += kStep) {
    done.bytes += isSigned ? encodeSome<true>(&values[done.values], &bytes[done.bytes])
                           : encodeSome<false>(&values[done.values], &bytes[done.bytes]);
  }
  return finishEncoding(done, values, bytes, isSigned);
}

}  // namespace

size_t measureLeb128x32(std::span<const uint32_t> values, bool isSigned) {
  __m512i sums{};
  for (; values.size() >= 16; values = values.subspan(16)) {
    const __m512i some = _mm512_loadu_si512(values.data());
    sums = addLengths<32>(sums,
                          _mm512_lzcnt_epi32(isSigned ? some ^ _mm512_slli_epi32(some, 1) : some));
  }
  return static_cast<size_t>(_mm512_reduce_add_epi64(sums)) +
         scalar::measureLeb128x32(values, isSigned);
}

size_t measureLeb128x64(std::span<const uint64_t> values, bool isSigned) {
  __m512i sums{};
  for (; values.size() >= 8; values = values.subspan(8)) {
    const __m512i some = _mm512_loadu_si512(values.data());
    sums = addLengths<64>(sums, _mm512_lzcnt_epi64((isSigned ? neededBits<true>(some) : some) |
                                                   _mm512_set1_epi64(1)));
  }
  return static_cast<size_t>(_mm512_reduce_add_epi64(sums)) +
         scalar::measureLeb128x64(values, isSigned);
}

Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes,
                               bool isSigned) {
  return encode(values, bytes, isSigned);
}

Leb128Progress encodeLeb128x64(std::span<const uint64_t> values, MutableBytes bytes,
                               bool isSigned) {
  return encode(values, bytes, isSigned);
}

}  // namespace latchwork::avx512
LATCHWORK_END_TARGET
#endif
