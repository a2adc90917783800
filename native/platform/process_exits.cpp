// Watches other processes through pidfds. One thread serves the whole process. It starts with the
// first request and ends, closing every descriptor, when the last request has lapsed.

#include "platform/os.h"

#ifdef __linux__
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <map>
#include <mutex>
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
      } else if (epoll_event event{};
                 epoll_wait(epoll, &event, 1, static_cast<int>(timeout.count())) == 1) {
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
  bool isAvailable_ = true;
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
