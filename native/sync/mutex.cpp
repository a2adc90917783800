#include "sync/mutex.h"

#include <thread>

#include "platform/os.h"
#include "sync/deaths.h"
#include "sync/spin.h"

namespace latchwork {
namespace {

using namespace std::chrono_literals;

constexpr uint32_t kWaiterFlags = kMutexSleepers | kMutexWatched;

// Every look at a busy word takes its cache line from the holder, so the looks thin out.
constexpr Duration kFirstPause = 100ns;
constexpr Duration kLongestPause = 16us;

// When a thread comes back here this soon, the lock is in a tight loop on two cores, and moving it
// costs more than the work it guards. Leaving it where it is for a while does more work in all.
constexpr Duration kTightLoop = 2us;

struct Spinner {
  SpinBudget budget{64us};
  Duration firstPause = kFirstPause;
  Clock::time_point lastAcquired;
};
thread_local Spinner spinner;

bool tryLock(Word& word, uint32_t bits) {
  uint32_t state = word.load(std::memory_order_relaxed);
  while ((state & ~kWaiterFlags) == 0) {
    if (word.compare_exchange_weak(state, state | bits)) return true;
  }
  return false;
}

bool spinFor(Word& word, uint32_t bits, Clock::time_point now, Clock::time_point end) {
  Spinner& self = spinner;
  const bool tight = now - self.lastAcquired < kTightLoop + self.firstPause;
  self.firstPause = tight ? std::min(2 * self.firstPause, kLongestPause) : kFirstPause;
  for (Duration pause = self.firstPause; now < end; pause = std::min(2 * pause, kLongestPause)) {
    now = spinUntil(std::min(now + pause, end));
    if (tryLock(word, bits)) {
      self.lastAcquired = now;
      return true;
    }
  }
  return false;
}

template <typename Predicate>
bool lockUnless(Word& word, uint32_t owner, Duration timeout, Predicate isInterrupted) {
  auto now = Clock::now();
  const auto deadline = now + timeout;
  // A release clears kMutexSleepers and wakes one thread. That thread cannot know whether others
  // sleep, so it sets the flag again, whether it takes the lock, sleeps or gives up. Until then,
  // while it spins, releases make no system calls.
  for (uint32_t bits = owner;; bits = owner | kMutexSleepers) {
    const bool spun = spinFor(word, bits, now, std::min(now + spinner.budget.next(), deadline));
    spinner.budget.record(spun);
    if (spun) return true;

    uint32_t state = 0;
    do {
      if (tryLock(word, bits)) return true;
      state = word.load();
    } while ((state & ~kWaiterFlags) == 0 ||
             !word.compare_exchange_strong(state, state | kMutexSleepers));
    now = Clock::now();
    if (now >= deadline || isInterrupted()) return false;
    os::sleepOnLock(word, state | kMutexSleepers, deadline - now);
    now = Clock::now();
  }
}

// Clearing the flag stops a thread that is about to sleep, and each thread that wakes sets it
// again. On Windows only wakeOne reaches the sleepers of a mapped lock word.
void wakeSleepers(Word& word) {
  if ((word.fetch_and(~kMutexSleepers) & kMutexSleepers) == 0) return;
  os::wakeOne(word);
  os::wakeAll(word, 0);
}

}  // namespace

bool lockMutex(Word& word, uint32_t owner, Duration timeout) {
  return lockUnless(word, owner, timeout, [] { return false; });
}

bool lockMutexUnlessDeath(Word& word, uint32_t owner, Duration timeout, uint32_t deaths) {
  const DeathListener listener([&word] { wakeSleepers(word); });
  return lockUnless(word, owner, timeout, [deaths] { return countDeaths() != deaths; });
}

bool lockSpinLock(Word& word, uint32_t owner, Duration timeout) {
  auto now = Clock::now();
  const auto deadline = now + timeout;
  while (!spinFor(word, owner, now, std::min(now + 2 * kLongestPause, deadline))) {
    // The holder may be waiting for this core.
    std::this_thread::yield();
    now = Clock::now();
    if (now >= deadline) return tryLock(word, owner);
  }
  return true;
}

}  // namespace latchwork
