#include "platform/pages.h"

#ifdef __linux__
#include <sys/mman.h>
#include <unistd.h>

#include <chrono>
#include <cstdint>

namespace latchwork::os {
namespace {

constexpr size_t kMinPages = 32;

// MADV_POPULATE_WRITE came with Linux 5.14, so older headers lack it, and older kernels refuse it.
constexpr int kPopulateWrite = 23;

// A page fault takes longer than this, and a miss in every cache takes less.
constexpr std::chrono::nanoseconds kShortestFault{600};

// Populating pages that are already mapped would double the time of a kernel. mincore could tell
// which are, but filters of system calls may kill a process for it. A wrong answer only costs time.
bool isUnmapped(const std::byte& byte) {
  const auto start = std::chrono::steady_clock::now();
  [[maybe_unused]] const std::byte value = *static_cast<const volatile std::byte*>(&byte);
  return std::chrono::steady_clock::now() - start > kShortestFault;
}

}  // namespace

void prefault(std::span<std::byte> memory) {
  static const auto pageSize = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  if (memory.size() < kMinPages * pageSize || !isUnmapped(memory[memory.size() / 2])) return;
  const auto pages = memory.subspan(-reinterpret_cast<uintptr_t>(memory.data()) % pageSize);
  madvise(pages.data(), pages.size() / pageSize * pageSize, kPopulateWrite);
}

}  // namespace latchwork::os

#else

void latchwork::os::prefault(std::span<std::byte> /*memory*/) {}

#endif
