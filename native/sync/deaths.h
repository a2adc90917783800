#pragma once

#include <functional>
#include <list>

#include "sync/word.h"

// Tells this process's waiters that an owner may have died, so that they need not wait for their
// next poll. An announcement is only a hint: each waiter then asks about its own lock's owner.
namespace latchwork {

void announceDeath();

// The number of announcements so far, which wraps. It rises before any listener is called.
uint32_t countDeaths();

// Has `onDeath` called at each announcement for as long as this object exists. The call comes on
// the announcing thread under a mutex, so it must neither block nor announce.
class DeathListener {
 public:
  explicit DeathListener(std::function<void()> onDeath);
  DeathListener(const DeathListener&) = delete;
  DeathListener& operator=(const DeathListener&) = delete;
  ~DeathListener();

 private:
  std::list<std::function<void()>>::iterator entry_;
};

// Advances an event count and wakes its sleepers, as lib/sync/waiting/event-count.ts does. It
// reaches the promise waiters only of a mapped word, because the others use Atomics.waitAsync.
void notifyAll(Word& count);

// As os::sleepOnCount, but it also ends once countDeaths() is not `deaths`.
void sleepUnlessDeath(Word& count, uint32_t expected, Duration timeout, uint32_t deaths);

}  // namespace latchwork
