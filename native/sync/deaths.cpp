#include "sync/deaths.h"

#include <mutex>

#include "platform/os.h"

namespace latchwork {
namespace {

constexpr uint32_t kSleeping = 1;
constexpr uint32_t kWaiterFlags = os::kCountStep - 1;

struct Announcements {
  std::mutex mutex;
  std::list<std::function<void()>> listeners;
  std::atomic<uint32_t> count{0};
};

// Never destroyed, because workers can still be ending while the process exits.
Announcements& announcements() {
  static auto* const instance = new Announcements;
  return *instance;
}

// Advancing the count stops a thread that is about to sleep on it. The promise waiters' flag stays,
// because only JavaScript can wake those that use Atomics.waitAsync.
void wakeSleepers(Word& count) {
  for (uint32_t state = count.load(); (state & kSleeping) != 0;) {
    if (count.compare_exchange_weak(state, (state & ~kSleeping) + os::kCountStep))
      return os::wakeAll(count, state);
  }
}

}  // namespace

void announceDeath() {
  Announcements& all = announcements();
  const std::scoped_lock lock(all.mutex);
  ++all.count;
  for (const auto& onDeath : all.listeners) onDeath();
}

uint32_t countDeaths() { return announcements().count; }

DeathListener::DeathListener(std::function<void()> onDeath) {
  Announcements& all = announcements();
  const std::scoped_lock lock(all.mutex);
  entry_ = all.listeners.insert(all.listeners.end(), std::move(onDeath));
}

DeathListener::~DeathListener() {
  Announcements& all = announcements();
  const std::scoped_lock lock(all.mutex);
  all.listeners.erase(entry_);
}

void notifyAll(Word& count) {
  for (uint32_t state = count.load(); (state & kWaiterFlags) != 0;) {
    if (count.compare_exchange_weak(state, (state | kWaiterFlags) + 1))
      return os::wakeAll(count, state);
  }
}

void sleepUnlessDeath(Word& count, uint32_t expected, Duration timeout, uint32_t deaths) {
  const DeathListener listener([&count] { wakeSleepers(count); });
  if (countDeaths() == deaths) os::sleepOnCount(count, expected, timeout);
}

}  // namespace latchwork
