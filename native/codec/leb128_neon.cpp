#include <algorithm>

#include "codec/leb128.h"
#include "cpu/target.h"

#ifdef LATCHWORK_ARM64
#include "codec/leb128_words.h"

namespace latchwork::neon {
namespace {

struct Isa {
  // NEON has no instruction that gathers top bits, so they are given their weights and added up.
  static uint64_t terminators(const uint8_t* at) {
    const uint8x16_t weights{1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
    const auto part = [&](size_t offset) {
      return vcltq_u8(vld1q_u8(at + offset), vdupq_n_u8(0x80)) & weights;
    };
    const uint8x16_t nibbles =
        vpaddq_u8(vpaddq_u8(part(0), part(16)), vpaddq_u8(part(32), part(48)));
    return vgetq_lane_u64(vreinterpretq_u64_u8(vpaddq_u8(nibbles, nibbles)), 0);
  }
};

template <typename Word>
Leb128Progress decode(Bytes bytes, std::span<Word> values, bool isSigned) {
  return isSigned ? Leb128Words<Isa, Word, true>::decode(bytes, values)
                  : Leb128Words<Isa, Word, false>::decode(bytes, values);
}

template <typename Word>
Leb128Progress encode(std::span<const Word> values, MutableBytes bytes, bool isSigned) {
  return isSigned ? Leb128Words<Isa, Word, true>::encode(values, bytes)
                  : Leb128Words<Isa, Word, false>::encode(values, bytes);
}

}  // namespace

size_t countLeb128(Bytes bytes) { return countTerminators<Isa>(bytes); }

Leb128Progress decodeLeb128x32(Bytes bytes, std::span<uint32_t> values, bool isSigned) {
  return finishDecoding(decode(bytes, values, isSigned), bytes, values, isSigned);
}

Leb128Progress decodeLeb128x64(Bytes bytes, std::span<uint64_t> values, bool isSigned) {
  return finishDecoding(decode(bytes, values, isSigned), bytes, values, isSigned);
}

Leb128Progress encodeLeb128x32(std::span<const uint32_t> values, MutableBytes bytes,
                               bool isSigned) {
  return finishEncoding(encode(values, bytes, isSigned), values, bytes, isSigned);
}

Leb128Progress encodeLeb128x64(std::span<const uint64_t> values, MutableBytes bytes,
                               bool isSigned) {
  return finishEncoding(encode(values, bytes, isSigned), values, bytes, isSigned);
}

}  // namespace latchwork::neon
#endif
