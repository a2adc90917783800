#pragma once

#include "sync/word.h"

// What the addon needs from the operating system. One file in this folder implements it.
namespace latchwork::os {

// Whether sleepOn and wake work here. If not, locks sleep with Atomics.wait.
bool canSleep();

// Sleeps while `word` is `expected`, until woken or for `timeout`. May return early.
void sleepOn(Word& word, uint32_t expected, Duration timeout);

void wake(Word& word, int32_t count);

}  // namespace latchwork::os
