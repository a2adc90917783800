#include "cpu/target.h"
#include "hash/crc32c_shift.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX2
namespace latchwork::avx2 {
namespace {

uint64_t shift(uint64_t remainder, uint32_t factor) {
  const __m128i product = _mm_clmulepi64_si128(_mm_cvtsi64_si128(static_cast<int64_t>(remainder)),
                                               _mm_cvtsi64_si128(factor), 0);
  return _mm_crc32_u64(0, static_cast<uint64_t>(_mm_cvtsi128_si64(product)));
}

// The instruction takes three cycles and can start every cycle, so three stripes run side by side.
template <size_t Stripe>
uint64_t consumeStripes(Bytes& bytes, uint64_t remainder) {
  for (; bytes.size() >= 3 * Stripe; bytes = bytes.subspan(3 * Stripe)) {
    uint64_t second = 0;
    uint64_t third = 0;
    for (size_t at = 0; at < Stripe; at += 8) {
      remainder = _mm_crc32_u64(remainder, loadUnaligned<uint64_t>(&bytes[at]));
      second = _mm_crc32_u64(second, loadUnaligned<uint64_t>(&bytes[Stripe + at]));
      third = _mm_crc32_u64(third, loadUnaligned<uint64_t>(&bytes[2 * Stripe + at]));
    }
    remainder = shift(remainder, crc32cShiftFactor(2 * Stripe)) ^
                shift(second, crc32cShiftFactor(Stripe)) ^ third;
  }
  return remainder;
}

}  // namespace

uint32_t crc32c(Bytes bytes, uint32_t checksum) {
  uint64_t wide = consumeStripes<1024>(bytes, ~checksum);
  wide = consumeStripes<80>(bytes, wide);
  for (; bytes.size() >= 8; bytes = bytes.subspan(8)) {
    wide = _mm_crc32_u64(wide, loadUnaligned<uint64_t>(bytes.data()));
  }
  auto remainder = static_cast<uint32_t>(wide);
  for (const uint8_t byte : bytes) remainder = _mm_crc32_u8(remainder, byte);
  return ~remainder;
}

}  // namespace latchwork::avx2
LATCHWORK_END_TARGET
#endif
