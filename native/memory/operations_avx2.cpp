#include <algorithm>

#include "cpu/target.h"
#include "memory/operations.h"

#ifdef LATCHWORK_X64
LATCHWORK_BEGIN_AVX2
namespace latchwork::avx2 {
namespace {

__m256i load(const uint8_t* at) { return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(at)); }
void store(uint8_t* at, __m256i value) {
  _mm256_storeu_si256(reinterpret_cast<__m256i*>(at), value);
}

}  // namespace

// In this range glibc uses `rep movsb`, which on Zen 3 and 4 drops to a byte or two a cycle for
// some alignments of source and target.
void copyBytes(Bytes source, MutableBytes target) {
  constexpr size_t kMinBytes = 2048;
  constexpr size_t kMaxBytes = size_t{2} << 20;
  const size_t size = std::min(source.size(), target.size());
  // Wraps to a large number if the target comes first, where copying forwards is always safe.
  const uintptr_t ahead =
      reinterpret_cast<uintptr_t>(target.data()) - reinterpret_cast<uintptr_t>(source.data());
  size_t at = 0;
  if (size >= kMinBytes && size <= kMaxBytes && ahead >= size) {
    at = -reinterpret_cast<uintptr_t>(target.data()) % 32;
    scalar::copyBytes(source.first(at), target);
    for (; at + 64 <= size; at += 64) {
      const __m256i first = load(&source[at]);
      const __m256i second = load(&source[at + 32]);
      store(&target[at], first);
      store(&target[at + 32], second);
    }
  }
  scalar::copyBytes(source.subspan(at), target.subspan(at));
}

void swapBytes(MutableBytes left, MutableBytes right) {
  const size_t size = std::min(left.size(), right.size());
  size_t at = 0;
  for (; at + 32 <= size; at += 32) {
    const __m256i fromLeft = load(&left[at]);
    store(&left[at], load(&right[at]));
    store(&right[at], fromLeft);
  }
  scalar::swapBytes(left.subspan(at), right.subspan(at));
}

}  // namespace latchwork::avx2
LATCHWORK_END_TARGET
#endif
