#include "platform/os.h"

#ifndef __linux__
namespace latchwork::os {

bool canSleep() { return false; }
void sleepOn(Word& /*word*/, uint32_t /*expected*/, Duration /*timeout*/) {}
void wake(Word& /*word*/, int32_t /*count*/) {}

}  // namespace latchwork::os
#endif
