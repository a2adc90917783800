// Compiled, but never run: docs/installing.md says which platforms are tested.

#include "platform/posix.h"

#ifdef __APPLE__
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

// The futex of macOS, which its libc++ uses too. The public wrappers need macOS 14.4.
extern "C" int __ulock_wait(uint32_t operation, void* address, uint64_t value, uint32_t timeoutUs);
extern "C" int __ulock_wake(uint32_t operation, void* address, uint64_t value);

namespace latchwork::os {
namespace {

constexpr uint32_t kCompareAndWaitShared = 3;
constexpr uint32_t kWakeAll = 0x100;

}  // namespace

bool isSupported() { return true; }

void sleepOn(Word& word, uint32_t expected, Duration timeout) {
  // A timeout of 0 would mean none.
  const auto micros = std::clamp<int64_t>(
      std::chrono::ceil<std::chrono::microseconds>(timeout).count(), 1, INT32_MAX);
  __ulock_wait(kCompareAndWaitShared, &word, expected, static_cast<uint32_t>(micros));
}

void wake(Word& word, int32_t count) {
  __ulock_wake(kCompareAndWaitShared | (count > 1 ? kWakeAll : 0), &word, 0);
}

size_t sleepOnAnyLimit() { return 1; }

void sleepOnAny(std::span<const Expectation> words, Duration timeout) {
  sleepOn(*words[0].word, words[0].value, timeout);
}

bool hasArmCrc() { return true; }

int posix::statusOf(int file, struct stat& found) { return fstat(file, &found); }

int posix::reserve(int file, uint64_t size) {
  fstore_t space{};
  space.fst_flags = F_ALLOCATEALL;
  space.fst_posmode = F_PEOFPOSMODE;
  space.fst_length = static_cast<off_t>(size);
  if (fcntl(file, F_PREALLOCATE, &space) < 0 && errno == ENOSPC) return errno;
  return ftruncate(file, space.fst_length) < 0 ? errno : 0;
}

bool posix::createFromUnnamed(const std::string& /*folder*/, const std::string& /*path*/,
                              const std::function<void(int)>& /*fill*/) {
  return false;
}

}  // namespace latchwork::os
#endif
