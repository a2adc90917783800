#pragma once

#include <algorithm>

#include "sync/word.h"

#ifdef _M_X64
#include <intrin.h>
#endif

namespace latchwork {

// Tells the core that this is a wait loop.
inline void relax() {
#if defined(__GNUC__) && defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__GNUC__) && defined(__aarch64__)
  asm volatile("yield");
#elif defined(_M_X64)
  _mm_pause();
#endif
}

// Spins without touching shared memory, and returns the time.
inline Clock::time_point spinUntil(Clock::time_point end) {
  while (true) {
    relax();
    const auto now = Clock::now();
    if (now >= end) return now;
  }
}

// How long one thread should spin before it sleeps. Spinning pays only while the other side runs
// on another core and answers soon, so each failure halves the time. Now and then a full spin
// probes whether that has changed.
class SpinBudget {
 public:
  explicit constexpr SpinBudget(Duration longest) : longest_(longest) {}

  [[nodiscard]] Duration next() const {
    const uint32_t halvings = failures_ % kProbeInterval;
    return halvings > kMaxHalvings ? Duration::zero() : longest_ / (1 << halvings);
  }

  void record(bool succeeded) { failures_ = succeeded ? failures_ / 2 % 4 : failures_ + 1; }

 private:
  static constexpr uint32_t kMaxHalvings = 5;
  static constexpr uint32_t kProbeInterval = 32;

  Duration longest_;
  uint32_t failures_ = 0;
};

// Spins, for as long as that has lately paid, until `word` is not `value`. Says whether it changed.
bool spinWhile(const Word& word, uint32_t value, Duration timeout);

}  // namespace latchwork
