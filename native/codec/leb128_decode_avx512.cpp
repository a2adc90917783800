// Two passes over a batch. The first notes where each value starts. The second takes a vector's
// worth of values at a time from the 128 bytes at the first one's start, so that no lane is ever
// wasted.

#include <algorithm>
#include <array>

#include "codec/leb128.h"
#include "cpu/target.h"

#ifdef LATCHWORK_X64
namespace latchwork::avx512 {
namespace {

template <typename Rule>
consteval std::array<uint8_t, 64> bytesBy(Rule rule) {
  std::array<uint8_t, 64> bytes{};
  for (size_t index = 0; index < 64; ++index) bytes[index] = static_cast<uint8_t>(rule(index));
  return bytes;
}
constexpr auto kByteNumbers = bytesBy([](size_t index) { return index; });
template <size_t Width>
constexpr auto kLaneNumbers = bytesBy([](size_t index) { return index / Width; });
template <size_t Width>
constexpr auto kPlacesInLane = bytesBy([](size_t index) { return index % Width; });

}  // namespace
}  // namespace latchwork::avx512

LATCHWORK_BEGIN_AVX512
namespace latchwork::avx512 {
namespace {

__m512i load(const void* at) { return _mm512_loadu_si512(at); }
__m512i splat8(int value) { return _mm512_set1_epi8(static_cast<char>(value)); }
__m512i splat32(int32_t value) { return _mm512_set1_epi32(value); }
__m512i splat64(int64_t value) { return _mm512_set1_epi64(value); }

// Four groups of seven bits in each 32-bit lane.
__m512i foldGroups(__m512i groups) {
  const __m512i pairs =
      _mm512_maddubs_epi16(_mm512_set1_epi16(static_cast<int16_t>(0x8001)), groups & splat8(0x7f));
  return _mm512_madd_epi16(pairs, splat32(0x40000001));
}

// Each is given a lane of bytes from every value's start, and the lane after that. It sets a bit of
// `excess` for a bad value.
template <bool Signed>
__m512i fold(uint32_t /*kind*/, __m512i head, __m512i tail, __m512i& excess) {
  const __m512i ends = _mm512_andnot_si512(head, splat8(0x80));
  const __m512i inValue = ends ^ _mm512_sub_epi32(ends, splat32(1));
  __m512i fifth = _mm512_maskz_mov_epi32(_mm512_testn_epi32_mask(ends, ends), tail);
  __m512i groups = head & inValue;
  if constexpr (Signed) {
    fifth &= splat32(0xff);
    excess |= _mm512_min_epu32(fifth, fifth ^ splat32(0x7f)) & splat32(0xf8);
    const __mmask16 negative = _mm512_test_epi32_mask(head, _mm512_srli_epi32(ends & inValue, 1));
    groups = _mm512_mask_or_epi32(groups, negative, groups, ~inValue);
    fifth = _mm512_mask_mov_epi32(fifth, negative, splat32(-1));
  } else {
    excess |= fifth & splat32(0xf0);
  }
  return foldGroups(groups) | _mm512_slli_epi32(fifth, 28);
}

template <bool Signed>
__m512i fold(uint64_t /*kind*/, __m512i head, __m512i tail, __m512i& excess) {
  const __m512i ends = _mm512_andnot_si512(head, splat8(0x80));
  const __m512i inValue = ends ^ _mm512_sub_epi64(ends, splat64(1));
  const __mmask8 hasNinth = _mm512_testn_epi64_mask(ends, ends);
  const __mmask8 hasTenth = _mm512_mask_test_epi64_mask(hasNinth, tail, splat64(0x80));
  const __m512i tenth = _mm512_maskz_and_epi64(hasTenth, _mm512_srli_epi64(tail, 8), splat64(0xff));
  __m512i top = _mm512_maskz_and_epi64(hasNinth, tail, splat64(0x7f)) | _mm512_slli_epi64(tenth, 7);
  __m512i groups = head & inValue;
  if constexpr (Signed) {
    excess |= _mm512_min_epu64(tenth, tenth ^ splat64(0x7f));
    const __mmask8 negative = _mm512_test_epi64_mask(head, _mm512_srli_epi64(ends & inValue, 1));
    groups = _mm512_mask_or_epi64(groups, negative, groups, ~inValue);
    top = _mm512_mask_mov_epi64(top, negative, splat64(-1));
    top = _mm512_mask_or_epi64(top, static_cast<__mmask8>(~hasTenth), top,
                               _mm512_slli_epi64(top & splat64(0x40), 1));
  } else {
    excess |= tenth & splat64(0xfe);
  }
  const __m512i halves = foldGroups(groups);
  return (halves & splat64(0x0fffffff)) |
         (_mm512_srli_epi64(halves, 4) & splat64(0x00fffffff0000000)) | _mm512_slli_epi64(top, 56);
}

// Stops before a batch that holds a bad value.
template <typename Word, bool Signed>
Leb128Progress decodeBatches(Bytes bytes, std::span<Word> values) {
  constexpr size_t kLanes = 64 / sizeof(Word);
  constexpr size_t kBatchBytes = 2048;
  // Offsets modulo 256. Those of a vector's values differ by less, unless one is bad; the offset
  // that is added up from them is then too low, and so is still within the input.
  std::array<uint8_t, kBatchBytes + 64> starts;
  const __m512i lanes = load(kLaneNumbers<sizeof(Word)>.data());
  const __m512i places = load(kPlacesInLane<sizeof(Word)>.data());

  Leb128Progress done;
  while (bytes.size() - done.bytes >= 128 + 64) {
    const uint8_t* batch = &bytes[done.bytes];
    const size_t size = std::min((bytes.size() - done.bytes - 128) & ~size_t{63}, kBatchBytes);
    const size_t room = values.size() - done.values;
    size_t count = 0;
    __m512i nextOffsets = _mm512_add_epi8(load(kByteNumbers.data()), splat8(1));
    starts[0] = 0;
    for (size_t at = 0; at < size && count < room; at += 64) {
      const uint64_t ends = ~_mm512_movepi8_mask(load(batch + at));
      // Merging avoids the zeroing form's false dependency on Zen 4 and 5.
      _mm512_storeu_si512(&starts[count + 1],
                          _mm512_mask_compress_epi8(nextOffsets, ends, nextOffsets));
      count += static_cast<size_t>(std::popcount(ends));
      nextOffsets = _mm512_add_epi8(nextOffsets, splat8(64));
    }
    count = std::min(count, room) / kLanes * kLanes;

    size_t at = 0;
    __m512i excess{};
    Word* const output = values.data() + done.values;
    for (size_t index = 0; index < count; index += kLanes) {
      const __m512i offsets = _mm512_shuffle_epi8(
          _mm512_broadcast_i32x4(_mm_loadu_si128(reinterpret_cast<const __m128i*>(&starts[index]))),
          lanes);
      const __m512i picks =
          _mm512_add_epi8(offsets, _mm512_sub_epi8(places, splat8(starts[index])));
      const __m512i low = load(batch + at);
      const __m512i high = load(batch + at + 64);
      const __m512i head = _mm512_permutex2var_epi8(low, picks, high);
      const __m512i tail =
          _mm512_permutex2var_epi8(low, _mm512_add_epi8(picks, splat8(sizeof(Word))), high);
      _mm512_storeu_si512(output + index, fold<Signed>(Word{}, head, tail, excess));
      at += static_cast<uint8_t>(starts[index + kLanes] - starts[index]);
    }
    if (count == 0 || _mm512_test_epi64_mask(excess, excess) != 0) break;
    done = done + Leb128Progress{.values = count, .bytes = at};
  }
  return done;
}

template <typename Word>
Leb128Progress decode(Bytes bytes, std::span<Word> values, bool isSigned) {
  const Leb128Progress done = isSigned ? decodeBatches<Word, true>(bytes, values)
                                       : decodeBatches<Word, false>(bytes, values);
  return finishDecoding(done, bytes, values, isSigned);
}

}  // namespace

size_t countLeb128(Bytes bytes) {
  // Aligned loads take half the time.
  const Bytes head =
      bytes.first(std::min(bytes.size(), -reinterpret_cast<uintptr_t>(bytes.data()) % 64));
  size_t count = scalar::countLeb128(head);
  for (bytes = bytes.subspan(head.size()); bytes.size() >= 64; bytes = bytes.subspan(64)) {
    count += static_cast<size_t>(std::popcount(~_mm512_movepi8_mask(load(bytes.data()))));
  }
  return count + scalar::countLeb128(bytes);
}

Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned) {
  return decode(bytes, values, isSigned);
}

Leb128Progress decodeLeb128x64(Bytes bytes, std::span<uint64_t> values, bool isSigned) {
  return decode(bytes, values, isSigned);
}

}  // namespace latchwork::avx512
LATCHWORK_END_TARGET
#endif
