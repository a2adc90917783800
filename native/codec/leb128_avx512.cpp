#include <algorithm>
#include <array>

#include "codec/leb128.h"
#include "cpu/target.h"

#ifdef LATCHWORK_X64
namespace latchwork::avx512 {
namespace {

// Byte i is i / divisor.
consteval std::array<uint8_t, 64> ramp(size_t divisor) {
  std::array<uint8_t, 64> bytes{};
  for (size_t index = 0; index < 64; ++index) bytes[index] = static_cast<uint8_t>(index / divisor);
  return bytes;
}
constexpr auto kByteNumbers = ramp(1);
constexpr auto kLaneNumbers = ramp(4);

}  // namespace
}  // namespace latchwork::avx512

LATCHWORK_BEGIN_AVX512
namespace latchwork::avx512 {
namespace {

__m512i splat32(int32_t value) { return _mm512_set1_epi32(value); }

// The low `count` bits, for a count of up to 255.
uint64_t lowBits(size_t count) { return _bzhi_u64(~uint64_t{0}, static_cast<uint32_t>(count)); }

// Decodes the `wanted` ones of 16 values, given where in `window` each starts (in all four bytes
// of its lane). False if one is bad.
template <bool Signed>
bool foldSixteen(__m512i window, __m512i starts, __mmask16 wanted, uint32_t* values) {
  const __m512i head =
      _mm512_permutexvar_epi8(_mm512_add_epi8(starts, splat32(0x03020100)), window);
  const __m512i tail = _mm512_permutexvar_epi8(_mm512_add_epi8(starts, splat32(4)), window);
  const __m512i ends = _mm512_andnot_si512(head, _mm512_set1_epi8(-128));
  const __m512i inValue = ends ^ _mm512_sub_epi32(ends, splat32(1));
  const __mmask16 hasFifth = _mm512_mask_testn_epi32_mask(wanted, ends, ends);
  __m512i fifth = _mm512_maskz_and_epi32(hasFifth, tail, splat32(0xff));
  __m512i groups = head & inValue;
  __m512i excess = fifth;
  if constexpr (Signed) {
    excess = _mm512_min_epu32(fifth, fifth ^ splat32(0x7f));
    const __mmask16 negative = _mm512_test_epi32_mask(head, _mm512_srli_epi32(ends & inValue, 1));
    groups = _mm512_mask_or_epi32(groups, negative, groups, ~inValue);
    fifth = _mm512_mask_mov_epi32(fifth, negative, splat32(-1));
  }
  if (_mm512_test_epi32_mask(excess, splat32(Signed ? ~0x07 : ~0x0f)) != 0) return false;

  const __m512i pairs = _mm512_maddubs_epi16(_mm512_set1_epi16(static_cast<int16_t>(0x8001)),
                                             groups & _mm512_set1_epi8(0x7f));
  const __m512i folded =
      _mm512_madd_epi16(pairs, splat32(0x40000001)) | _mm512_slli_epi32(fifth, 28);
  _mm512_mask_storeu_epi32(values, wanted, folded);
  return true;
}

// Takes the values that start in each stride of 60 bytes, all of which end within a window of 64.
// With a fixed stride, no window waits for the one before it. Stops before a window that holds a
// bad value, or more values than are wanted.
template <bool Signed>
Leb128Progress decodeWindows(Bytes bytes, std::span<uint32_t> values) {
  constexpr size_t kStride = 60;
  const __m512i byteNumbers = _mm512_loadu_si512(kByteNumbers.data());
  Leb128Progress done;
  uint64_t firstBegins = 1;
  for (size_t at = 0; at + 64 <= bytes.size(); at += kStride) {
    const __m512i window = _mm512_loadu_si512(&bytes[at]);
    const uint64_t ends = ~_mm512_movepi8_mask(window);
    const uint64_t begins = (ends << 1 | firstBegins) & lowBits(kStride);
    const uint64_t lastEnds = ends >> (kStride - 1);
    const auto count = static_cast<size_t>(std::popcount(begins));
    if (lastEnds == 0 || count > values.size() - done.values) break;

    // Merging into a constant avoids the zeroing form's false dependency on Zen 4 and 5.
    const __m512i starts = _mm512_mask_compress_epi8(byteNumbers, begins, byteNumbers);
    __m512i lanes = _mm512_loadu_si512(kLaneNumbers.data());
    for (size_t index = 0; index < count; index += 16) {
      if (!foldSixteen<Signed>(window, _mm512_permutexvar_epi8(lanes, starts),
                               static_cast<__mmask16>(lowBits(count - index)),
                               &values[done.values + index])) {
        return done;
      }
      lanes = _mm512_add_epi8(lanes, _mm512_set1_epi8(16));
    }
    done.values += count;
    done.bytes = at + kStride + static_cast<size_t>(std::countr_zero(lastEnds));
    firstBegins = lastEnds & 1;
  }
  return done;
}

// Spreads eight values over 64-bit lanes and squeezes out the unused bytes. Stores 64 bytes.
template <bool Signed>
size_t encodeEight(const uint32_t* from, uint8_t* to) {
  const __m256i narrow = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
  const __m512i values = Signed ? _mm512_cvtepi32_epi64(narrow) : _mm512_cvtepu32_epi64(narrow);
  const __m512i offsets = _mm512_set1_epi64(0x312a231c150e0700);
  const __m512i groupBits = _mm512_set1_epi8(0x7f);
  const __m512i groups = _mm512_multishift_epi64_epi8(offsets, values) & groupBits;
  __m512i needed = groups;
  if constexpr (Signed) {
    needed =
        _mm512_multishift_epi64_epi8(offsets, values ^ _mm512_slli_epi64(values, 1)) & groupBits;
  }
  // Ones from the highest needed bit down, which reach the top bit of every byte but the last.
  const __m512i extent =
      _mm512_srlv_epi64(_mm512_set1_epi64(-1), _mm512_lzcnt_epi64(needed | _mm512_set1_epi64(1)));
  const __m512i encoded = groups | _mm512_andnot_si512(groupBits, extent);
  const __mmask64 used = _mm512_test_epi8_mask(extent, extent);
  _mm512_storeu_si512(to, _mm512_mask_compress_epi8(encoded, used, encoded));
  return static_cast<size_t>(std::popcount(used));
}

}  // namespace

Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned) {
  const Leb128Progress done =
      isSigned ? decodeWindows<true>(bytes, values) : decodeWindows<false>(bytes, values);
  return done +
         scalar::decodeLeb128x32(bytes.subspan(done.bytes), values.subspan(done.values), isSigned);
}

Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes,
                               bool isSigned) {
  Leb128Progress done;
  for (; done.values + 8 <= values.size() && done.bytes + 64 <= bytes.size(); done.values += 8) {
    done.bytes += isSigned ? encodeEight<true>(&values[done.values], &bytes[done.bytes])
                           : encodeEight<false>(&values[done.values], &bytes[done.bytes]);
  }
  return done +
         scalar::encodeLeb128x32(values.subspan(done.values), bytes.subspan(done.bytes), isSigned);
}

}  // namespace latchwork::avx512
LATCHWORK_END_TARGET
#endif
