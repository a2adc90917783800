#include "memory/operations.h"

#include <algorithm>
#include <array>

namespace latchwork {

// The C library forbids null pointers even for zero bytes, and an empty view has one.

void scalar::copyBytes(Bytes source, MutableBytes target) {
  const size_t size = std::min(source.size(), target.size());
  if (size != 0) std::memmove(target.data(), source.data(), size);
}

void clearBytes(MutableBytes bytes) {
  if (!bytes.empty()) std::memset(bytes.data(), 0, bytes.size());
}

void scalar::swapBytes(MutableBytes left, MutableBytes right) {
  using Block = std::array<uint64_t, 2>;
  const size_t size = std::min(left.size(), right.size());
  size_t at = 0;
  for (; at + sizeof(Block) <= size; at += sizeof(Block)) {
    const auto fromLeft = loadUnaligned<Block>(&left[at]);
    storeUnaligned(&left[at], loadUnaligned<Block>(&right[at]));
    storeUnaligned(&right[at], fromLeft);
  }
  for (; at < size; ++at) std::swap(left[at], right[at]);
}

}  // namespace latchwork
