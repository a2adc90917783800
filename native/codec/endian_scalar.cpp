#include "codec/endian.h"

namespace latchwork::scalar {
namespace {

// Compilers turn these shifts into one byte-swap instruction.
uint16_t reversed(uint16_t value) { return static_cast<uint16_t>(value << 8 | value >> 8); }
uint32_t reversed(uint32_t value) {
  return value << 24 | (value & 0xff00) << 8 | (value >> 8 & 0xff00) | value >> 24;
}
uint64_t reversed(uint64_t value) {
  return uint64_t{reversed(static_cast<uint32_t>(value))} << 32 |
         reversed(static_cast<uint32_t>(value >> 32));
}

template <typename Element>
void reverseEach(MutableBytes bytes) {
  const size_t count = bytes.size() / sizeof(Element);
#pragma GCC unroll 4
  for (size_t index = 0; index < count; ++index) {
    uint8_t* element = &bytes[index * sizeof(Element)];
    storeUnaligned(element, reversed(loadUnaligned<Element>(element)));
  }
}

}  // namespace

void reverseEndianness(MutableBytes bytes, size_t width) {
  if (width == 2) reverseEach<uint16_t>(bytes);
  if (width == 4) reverseEach<uint32_t>(bytes);
  if (width == 8) reverseEach<uint64_t>(bytes);
}

}  // namespace latchwork::scalar
