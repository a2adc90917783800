#include "hash/fnv1a.h"

namespace latchwork {
namespace {

template <typename Hash>
Hash fnv1a(Bytes bytes, Hash hash) {
#pragma GCC unroll 8
  for (const uint8_t byte : bytes) hash = (hash ^ byte) * kFnvPrime<Hash>;
  return hash;
}

// Keys do not depend on each other, so the CPU overlaps their multiplications by itself.
template <typename Hash>
bool fnv1aBatch(Bytes bytes, KeyEnds ends, Hash start, std::span<Hash> hashes) {
  if (hashes.size() < ends.size()) return false;
  size_t begin = 0;
  for (size_t key = 0; key < ends.size(); ++key) {
    // Volatile, so that the value checked is the value used even if another thread writes it.
    const size_t end = static_cast<const volatile uint32_t&>(ends[key]);
    if (end < begin || end > bytes.size()) return false;
    hashes[key] = fnv1a(bytes.subspan(begin, end - begin), start);
    begin = end;
  }
  return true;
}

}  // namespace

uint32_t scalar::fnv1a32(Bytes bytes, uint32_t hash) { return fnv1a(bytes, hash); }
uint64_t scalar::fnv1a64(Bytes bytes, uint64_t hash) { return fnv1a(bytes, hash); }

void scalar::fnv1a32Keys(Bytes bytes, size_t keyBytes, uint32_t start, std::span<uint32_t> hashes) {
  for (size_t key = 0; key < hashes.size() && bytes.size() >= keyBytes; ++key) {
    hashes[key] = fnv1a(bytes.first(keyBytes), start);
    bytes = bytes.subspan(keyBytes);
  }
}

bool scalar::fnv1a32Batch(Bytes bytes, KeyEnds ends, uint32_t start, std::span<uint32_t> hashes) {
  return fnv1aBatch(bytes, ends, start, hashes);
}

bool scalar::fnv1a64Batch(Bytes bytes, KeyEnds ends, uint64_t start, std::span<uint64_t> hashes) {
  return fnv1aBatch(bytes, ends, start, hashes);
}

}  // namespace latchwork
