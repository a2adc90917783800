#pragma once

#include "memory/bytes.h"

namespace latchwork {

// Each reverses, in place, the bytes of every whole element. `width` is 2, 4 or 8.
namespace scalar {
void reverseEndianness(MutableBytes bytes, size_t width);
}
namespace avx2 {
void reverseEndianness(MutableBytes bytes, size_t width);
}
namespace neon {
void reverseEndianness(MutableBytes bytes, size_t width);
}

}  // namespace latchwork
