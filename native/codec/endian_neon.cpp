#include "codec/endian.h"
#include "cpu/target.h"

#ifdef LATCHWORK_ARM64
namespace latchwork::neon {

void reverseEndianness(MutableBytes bytes, size_t width) {
  const uint8x16_t identity{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  const uint8x16_t order = identity ^ vdupq_n_u8(static_cast<uint8_t>(width - 1));
  for (; bytes.size() >= 16; bytes = bytes.subspan(16)) {
    vst1q_u8(bytes.data(), vqtbl1q_u8(vld1q_u8(bytes.data()), order));
  }
  scalar::reverseEndianness(bytes, width);
}

}  // namespace latchwork::neon
#endif
