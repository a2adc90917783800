// Every SIMD level against the scalar one. Buffers have their exact size, so that AddressSanitizer
// sees any access beyond them.

#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "comparisons.h"
#include "cpu/simd_level.h"

namespace latchwork {
namespace {

class Kernels : public testing::TestWithParam<const SimdLevel*> {
 protected:
  static const SimdLevel& level() { return *GetParam(); }

  std::vector<uint8_t> noise(size_t size) {
    std::vector<uint8_t> bytes(size);
    for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(random_());
    return bytes;
  }

  template <typename Word>
  std::vector<Word> mixedLengths(size_t count, bool isSigned) {
    std::vector<Word> values(count);
    for (Word& value : values) {
      value = static_cast<Word>(random_()) >> random_() % (8 * sizeof(Word));
      if (isSigned && random_() % 2 == 0) value = ~value;
    }
    return values;
  }

  size_t below(size_t limit) { return random_() % limit; }

  template <typename Word>
  void checkRoundTrips() {
    const Leb128Of<Word> codec{level()};
    for (size_t count = 0; count < 3000; count += count < 300 ? 1 : 37) {
      const bool isSigned = count % 2 == 0;
      const auto values = mixedLengths<Word>(count, isSigned);
      std::vector<uint8_t> bytes(codec.measure(values, isSigned));
      const Leb128Progress all{.values = count, .bytes = bytes.size()};
      ASSERT_EQ(codec.encode(values, bytes, isSigned), all);
      ASSERT_EQ(level().countLeb128(bytes), count);
      std::vector<Word> decoded(count);
      ASSERT_EQ(codec.decode(bytes, decoded, isSigned), all);
      ASSERT_EQ(decoded, values);
    }
  }

  template <typename Word>
  void checkStops() {
    for (int round = 0; round < 2000; ++round) {
      const bool isSigned = round % 2 == 0;
      const auto values = mixedLengths<Word>(500, isSigned);
      std::vector<uint8_t> bytes(1 + below(1500));
      ASSERT_TRUE(encodesLikeScalar<Word>(level(), values, bytes, isSigned));
      bytes[below(bytes.size())] = noise(1)[0];
      ASSERT_TRUE(decodesLikeScalar<Word>(level(), bytes, below(600), isSigned));
    }
  }

 private:
  std::mt19937_64 random_{1};
};

TEST_P(Kernels, HashLikeScalar) {
  for (size_t size = 0; size < 12'000; size += size < 600 ? 1 : 97) {
    const auto bytes = noise(size);
    const auto start = static_cast<uint32_t>(below(kAdlerModulus));
    ASSERT_EQ(level().fnv1a32(bytes, start), scalar::fnv1a32(bytes, start)) << size;
    ASSERT_EQ(level().fnv1a64(bytes, ~uint64_t{start}), scalar::fnv1a64(bytes, ~uint64_t{start}));
    ASSERT_EQ(level().adler32(bytes, start), scalar::adler32(bytes, start)) << size;
    ASSERT_EQ(level().crc32c(bytes, start), scalar::crc32c(bytes, start)) << size;
  }
}

TEST_P(Kernels, HashKeysLikeScalar) {
  for (size_t round = 0; round < 400; ++round) {
    const size_t keyBytes = 1 + round % 50;
    const auto bytes = noise(keyBytes * below(100));
    std::vector<uint32_t> actual(round % 2 == 0 ? bytes.size() / keyBytes : below(100));
    std::vector<uint32_t> expected(actual.size());
    level().fnv1a32Keys(bytes, keyBytes, 7, actual);
    scalar::fnv1a32Keys(bytes, keyBytes, 7, expected);
    ASSERT_EQ(actual, expected) << keyBytes;
  }
}

TEST_P(Kernels, Leb128RoundTrips) {
  checkRoundTrips<uint32_t>();
  checkRoundTrips<uint64_t>();
}

TEST_P(Kernels, Leb128StopsWhereScalarStops) {
  checkStops<uint32_t>();
  checkStops<uint64_t>();
}

TEST_P(Kernels, MoveBytesLikeTheStandardLibrary) {
  for (int round = 0; round < 300; ++round) {
    const size_t size = below(round % 2 == 0 ? 100 : 5000);
    auto memory = noise(2 * size + 1);
    auto expected = memory;
    const size_t from = below(size + 2);
    const size_t to = below(size + 2);
    level().copyBytes(Bytes(memory).subspan(from, size), MutableBytes(memory).subspan(to));
    std::memmove(expected.data() + to, expected.data() + from, size);
    ASSERT_EQ(memory, expected);

    level().swapBytes(MutableBytes(memory).first(size), MutableBytes(memory).last(size));
    std::ranges::swap_ranges(MutableBytes(expected).first(size), MutableBytes(expected).last(size));
    ASSERT_EQ(memory, expected);

    const size_t width = size_t{2} << below(3);
    level().reverseEndianness(memory, width);
    for (size_t at = 0; at + width <= expected.size(); at += width) {
      std::ranges::reverse(MutableBytes(expected).subspan(at, width));
    }
    ASSERT_EQ(memory, expected);
  }
}

INSTANTIATE_TEST_SUITE_P(Simd, Kernels, testing::ValuesIn(supportedSimdLevels()),
                         [](const auto& info) { return std::string(info.param->name); });

}  // namespace
}  // namespace latchwork
