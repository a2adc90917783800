// Watches other processes through pidfds. One thread serves the whole process. It starts with the
// first request and ends, closing every descriptor, when the last request has lapsed.

#include "platform/os.h"

#ifdef __linux__
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <map>
#include <mutex>
#include <string>
#include <system_error>
#include <thread>
#include <utility>

namespace latchwork::os {
namespace {

using namespace std::chrono_literals;

// pidfd_open came with Linux 5.3, so older headers lack it. Its number is the same everywhere.
constexpr long kPidfdOpen = 434;
constexpr size_t kMaxProcesses = 64;
constexpr Duration kSweepInterval = 1s;

// Returns the lines about seccomp in a process's status file, or nothing if it cannot be read.
std::string seccompLinesOf(const char* path) {
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  if (file < 0) return {};
  std::string status;
  std::array<char, 4096> piece{};
  for (ssize_t size = 0; (size = read(file, piece.data(), piece.size())) > 0;) {
    status.append(piece.data(), static_cast<size_t>(size));
  }
  close(file);
  const size_t first = status.find("\nSeccomp");
  if (first == std::string::npos) return {};
  return status.substr(first, status.find('\n', status.rfind("\nSeccomp") + 1) - first);
}

// A service's own filter of system calls, such as systemd's SystemCallFilter, kills the process for
// a call that it does not list, and there is no way to ask it first. A container's filter returns
// an error instead, and is recognised because the container's first process has it too.
bool isSafeToTryPidfd() {
  const std::string own = seccompLinesOf("/proc/self/status");
  return own.starts_with("\nSeccomp:\t0") ||
         (!own.empty() && own == seccompLinesOf("/proc/1/status"));
}

// A request stays after its process has exited or could not be opened. Otherwise a caller that
// keeps asking, as for an id from another PID namespace, would be called back in a loop.
struct Request {
  int descriptor = -1;
  bool isRenewed = true;
  void (*onExit)() = nullptr;
};

class ExitWatcher {
 public:
  // Returns false if the process does not exist, unless that has been reported already.
  bool watch(int pid, void (*onExit)()) {
    const std::scoped_lock lock(mutex_);
    if (const auto found = requests_.find(pid); found != requests_.end()) {
      found->second.isRenewed = true;
      return true;
    }
    if (!isAvailable_ || requests_.size() >= kMaxProcesses) return true;

    const int descriptor = static_cast<int>(syscall(kPidfdOpen, pid, 0));
    const int error = descriptor < 0 ? errno : 0;
    if (error == ENOSYS || error == EPERM) isAvailable_ = false;
    if (!isAvailable_ || !start()) {
      if (descriptor >= 0) close(descriptor);
      return true;
    }
    requests_[pid] = {.descriptor = descriptor, .onExit = onExit};
    // A forked child can keep a closed descriptor in the set for a moment, so it fires only once.
    epoll_event event{.events = EPOLLIN | EPOLLONESHOT, .data = {.fd = pid}};
    if (descriptor >= 0) epoll_ctl(epoll_, EPOLL_CTL_ADD, descriptor, &event);
    return error != ESRCH;
  }

 private:
  bool start() {
    if (epoll_ >= 0) return true;
    const int epoll = epoll_create1(EPOLL_CLOEXEC);
    if (epoll < 0) return false;
    try {
      std::thread([this, epoll] { run(epoll); }).detach();
    } catch (const std::system_error&) {
      close(epoll);
      return false;
    }
    epoll_ = epoll;
    return true;
  }

  void run(int epoll) {
    for (auto nextSweep = Clock::now() + kSweepInterval;;) {
      const auto timeout = std::chrono::ceil<std::chrono::milliseconds>(nextSweep - Clock::now());
      if (timeout <= 0ms) {
        if (!sweep()) return;
        nextSweep = Clock::now() + kSweepInterval;
        continue;
      }
      // Node itself waits with epoll_pwait, so every filter allows it, unlike epoll_wait.
      epoll_event event{};
      if (epoll_pwait(epoll, &event, 1, static_cast<int>(timeout.count()), nullptr) == 1) {
        report(event.data.fd);
      }
    }
  }

  void report(int pid) {
    std::unique_lock lock(mutex_);
    const auto found = requests_.find(pid);
    if (found == requests_.end()) return;
    const auto onExit = found->second.onExit;
    lock.unlock();
    onExit();
  }

  // Drops the requests that were not renewed since the last sweep. Returns whether any remain.
  bool sweep() {
    const std::scoped_lock lock(mutex_);
    for (auto at = requests_.begin(); at != requests_.end();) {
      if (std::exchange(at->second.isRenewed, false)) {
        ++at;
      } else {
        if (at->second.descriptor >= 0) close(at->second.descriptor);
        at = requests_.erase(at);
      }
    }
    if (requests_.empty()) close(std::exchange(epoll_, -1));
    return !requests_.empty();
  }

  std::mutex mutex_;
  std::map<int, Request> requests_;
  int epoll_ = -1;  // open while the thread runs
  bool isAvailable_ = isSafeToTryPidfd();
};

}  // namespace

void watchExit(int pid, void (*onExit)()) {
  // Never destroyed, because its thread can still be running while the process exits.
  static auto* const watcher = new ExitWatcher;
  if (!watcher->watch(pid, onExit)) onExit();
}

}  // namespace latchwork::os
#else
void latchwork::os::watchExit(int /*pid*/, void (* /*onExit*/)()) {}
#endif
