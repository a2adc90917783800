// Every SIMD level against the scalar one. Buffers have their exact size, so that AddressSanitizer
// sees any access beyond them.

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <random>

#include "comparisons.h"
#include "cpu/simd_level.h"
#include "cpu/target.h"
#include "cpu/x64_features.h"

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
  for (size_t size = 0; size < 12'000; size += size < 2700 ? 1 : 97) {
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

// The stripes' length, and with it their shift factors, changes with every few hundred bytes.
TEST_P(Kernels, Crc32cLikeScalarForEveryLengthOfChunk) {
  const auto bytes = noise(100'000);
  uint32_t expected = 7;
  for (size_t size = 0; size + 101 <= bytes.size(); size += 101) {
    ASSERT_EQ(level().crc32c(Bytes(bytes).first(size), 7), expected) << size;
    expected = scalar::crc32c(Bytes(bytes).subspan(size, 101), expected);
  }
}

#ifdef LATCHWORK_X64
// On a CPU with VPCLMULQDQ, no level gives this kernel a long input.
TEST(Crc32c, LikeScalarWithoutVpclmul) {
  if (!hasAvx2()) GTEST_SKIP() << "The CPU lacks AVX2";
  std::mt19937 random{1};
  for (std::vector<uint8_t> bytes; bytes.size() < 6500; bytes.push_back(random() & 0xff)) {
    ASSERT_EQ(avx2::crc32c(bytes, 7), scalar::crc32c(bytes, 7)) << bytes.size();
  }
}
#endif

TEST_P(Kernels, HashBatchesLikeScalar) {
  for (size_t round = 0; round < 1000; ++round) {
    std::vector<uint32_t> ends(round % 200);
    const size_t limit = 1 + below(50);
    uint32_t end = 0;
    for (uint32_t& each : ends) each = end += below(below(40) == 0 ? 700 : limit);
    const auto bytes = noise(end + (round % 3 == 0 ? below(20) : 0));
    ASSERT_TRUE(hashesBatchLikeScalar(level(), bytes, ends, ~round)) << round;
    if (ends.empty()) continue;
    const std::array<size_t, 4> wrongEnds{0, bytes.size() + 1, 0x80000000, 0xffffffff};
    ends[below(ends.size())] = static_cast<uint32_t>(wrongEnds[below(4)]);
    ASSERT_TRUE(hashesBatchLikeScalar(level(), bytes, ends, ~round)) << round;
  }
}

// GCC's AddressSanitizer does not see masked loads, but the pages on both sides of the input do.
TEST_P(Kernels, HashWithoutTouchingTheNeighbouringPages) {
  const auto pageBytes = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  void* mapping = mmap(nullptr, 3 * pageBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ASSERT_NE(mapping, MAP_FAILED);
  const MutableBytes page(static_cast<uint8_t*>(mapping) + pageBytes, pageBytes);
  ASSERT_EQ(mprotect(page.data(), pageBytes, PROT_READ | PROT_WRITE), 0);
  std::ranges::copy(noise(pageBytes), page.begin());
  for (uint32_t size = 0; size <= 1100; ++size) {
    std::vector<uint32_t> ends;
    for (uint32_t end = size % 23; end <= size; end += 23) ends.push_back(end);
    for (const Bytes bytes : {page.first(size), page.last(size)}) {
      ASSERT_EQ(level().fnv1a32(bytes, 7), scalar::fnv1a32(bytes, 7)) << size;
      ASSERT_EQ(level().fnv1a64(bytes, 7), scalar::fnv1a64(bytes, 7)) << size;
      ASSERT_EQ(level().crc32c(bytes, 7), scalar::crc32c(bytes, 7)) << size;
      ASSERT_TRUE(hashesBatchLikeScalar(level(), bytes, ends, 7)) << size;
    }
  }
  munmap(mapping, 3 * pageBytes);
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
