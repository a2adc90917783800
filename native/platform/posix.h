#pragma once

#include "platform/os.h"

// What posix.cpp, which has the files of Linux and macOS, leaves to each of them.
#if defined(__linux__) || defined(__APPLE__)
#define LATCHWORK_POSIX 1

#include <sys/stat.h>

#include <functional>

namespace latchwork::os::posix {

// As fstat.
int statusOf(int file, struct stat& found);

// Gives a new file its size and its space. Returns 0 or an errno.
int reserve(int file, uint64_t size);

// Makes `path` from a file that has no name while it is filled, and so leaves nothing behind. False
// where that cannot be done.
bool createFromUnnamed(const std::string& folder, const std::string& path,
                       const std::function<void(int)>& fill);

}  // namespace latchwork::os::posix
#endif
