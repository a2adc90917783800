#include "sync/spin.h"

namespace latchwork {

bool spinWhile(const Word& word, uint32_t value, Duration timeout) {
  using namespace std::chrono_literals;
  // Long enough to outlast the other side's own wake-up. Otherwise two threads that have both
  // fallen asleep would never get back to spinning.
  thread_local SpinBudget budget{160us};

  const auto end = Clock::now() + std::min(budget.next(), timeout);
  do {
    for (int look = 0; look < 8; ++look) {
      if (word.load(std::memory_order_relaxed) != value) {
        budget.record(true);
        return true;
      }
      relax();
    }
  } while (Clock::now() < end);
  budget.record(false);
  return false;
}

}  // namespace latchwork
