#include "pool/band.h"

#include "memory/operations.h"

namespace latchwork {

std::optional<size_t> claimBlock(std::span<Word> bitmap) {
  for (size_t index = 0; index < bitmap.size(); ++index) {
    uint32_t rented = bitmap[index].load();
    while (rented != ~uint32_t{0}) {
      if (bitmap[index].compare_exchange_weak(rented, rented | (rented + 1))) {
        return 32 * index + static_cast<size_t>(std::countr_one(rented));
      }
    }
  }
  return std::nullopt;
}

bool releaseBlock(std::span<Word> bitmap, size_t index, Word& generation, uint32_t expected,
                  MutableBytes toClear) {
  if (index / 32 >= bitmap.size()) return false;
  if (!generation.compare_exchange_strong(expected, expected + 1)) return false;
  clearBytes(toClear);
  bitmap[index / 32].fetch_and(~(uint32_t{1} << index % 32));
  return true;
}

}  // namespace latchwork
