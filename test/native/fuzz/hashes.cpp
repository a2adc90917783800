// The first eight bytes are the starting state, and choose a length of key. The rest is hashed,
// and also gives the lengths of the keys of a batch.

#include <cstdlib>

#include "../comparisons.h"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace latchwork;
  if (size < 8) return 0;
  const auto wide = loadUnaligned<uint64_t>(data);
  const auto start = static_cast<uint32_t>(wide);
  const uint32_t adlerStart =
      (start >> 16) % kAdlerModulus << 16 | (start & 0xffff) % kAdlerModulus;
  const size_t keyBytes = 1 + (wide >> 58);
  const std::vector<uint8_t> bytes(data + 8, data + size);
  const auto hashesOf = [&](const SimdLevel& level) {
    std::vector<uint32_t> hashes(bytes.size() / keyBytes);
    level.fnv1a32Keys(bytes, keyBytes, start, hashes);
    hashes.insert(hashes.end(), {level.fnv1a32(bytes, start), level.adler32(bytes, adlerStart),
                                 level.crc32c(bytes, start)});
    return std::pair(hashes, level.fnv1a64(bytes, wide));
  };
  std::vector<uint32_t> ends;
  for (size_t at = 0, end = 0; at < bytes.size(); ++at) {
    end += bytes[at] >> (wide >> 55 & 7);
    if (end > bytes.size()) break;
    ends.push_back(static_cast<uint32_t>(end));
  }
  // Some inputs replace one end, which is then seldom valid.
  if (!ends.empty() && (wide >> 52 & 7) == 0) ends[(wide >> 32) % ends.size()] = start;
  const auto expected = hashesOf(scalarLevel());
  for (const SimdLevel* level : supportedSimdLevels()) {
    if (hashesOf(*level) != expected) std::abort();
    if (!hashesBatchLikeScalar(*level, bytes, ends, wide)) std::abort();
  }
  return 0;
}
