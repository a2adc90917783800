#pragma once

#include "sync/word.h"

namespace latchwork {

// A mutex's lock word. lib/backend/lock-word.ts describes its states; the facade takes and
// releases a free lock itself, and comes here to wait.
inline constexpr uint32_t kMutexSleepers = 1;
inline constexpr uint32_t kMutexWatched = 2;
inline constexpr uint32_t kMutexReserved = 4;

// Spins, then sleeps, until it has put `owner` in the word (true) or `timeout` has passed.
bool lockMutex(Word& word, uint32_t owner, Duration timeout);

// The same, but it also gives up once countDeaths() is not `deaths`.
bool lockMutexUnlessDeath(Word& word, uint32_t owner, Duration timeout, uint32_t deaths);

// As lockMutex, but it only yields the core and never sleeps.
bool lockSpinLock(Word& word, uint32_t owner, Duration timeout);

}  // namespace latchwork
