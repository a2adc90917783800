// The first two bytes choose the sign and the room for values or bytes. The rest is decoded, and is
// encoded as values.

#include <cstdlib>

#include "../comparisons.h"

namespace latchwork {
namespace {

template <typename Word>
bool agrees(const SimdLevel& level, Bytes bytes, size_t room, bool isSigned) {
  std::vector<Word> values(bytes.size() / sizeof(Word));
  if (!values.empty()) std::memcpy(values.data(), bytes.data(), values.size() * sizeof(Word));
  std::vector<uint8_t> output(room);
  return decodesLikeScalar<Word>(level, bytes, room, isSigned) &&
         encodesLikeScalar<Word>(level, values, output, isSigned);
}

}  // namespace
}  // namespace latchwork

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace latchwork;
  if (size < 2) return 0;
  const size_t choice = loadUnaligned<uint16_t>(data);
  // A copy, so that a read before its start is seen too.
  const std::vector<uint8_t> bytes(data + 2, data + size);
  const size_t room = choice / 2 % 4096;
  for (const SimdLevel* level : supportedSimdLevels()) {
    if (level->countLeb128(bytes) != scalar::countLeb128(bytes) ||
        !agrees<uint32_t>(*level, bytes, room, choice % 2 == 0) ||
        !agrees<uint64_t>(*level, bytes, room, choice % 2 == 0)) {
      std::abort();
    }
  }
  return 0;
}
