#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "memory/bytes.h"
#include "sync/word.h"

// What the addon needs from the operating system. Each system has a file in this folder. Failures
// are std::system_error.
namespace latchwork::os {

// Whether the rest works here. If not, locks sleep with Atomics.wait and cannot be named.
bool isSupported();

// Threads sleep on two kinds of word. Every sleep may end early, and both kinds work across
// processes when the word is in a Mapping.

// Sleeps while a lock word is `expected`, until wakeOne picks this thread or for `timeout`.
void sleepOnLock(Word& lock, uint32_t expected, Duration timeout);

void wakeOne(Word& lock);

// An event count only moves forward, in steps of this size. The bits below are flags.
inline constexpr uint32_t kCountStep = 4;

// Sleeps while an event count is `expected`, until wakeAll or for `timeout`.
void sleepOnCount(Word& count, uint32_t expected, Duration timeout);

// Wakes every sleeper of an event count that the caller has just advanced from `previous`.
void wakeAll(Word& count, uint32_t previous);

struct Expectation {
  Word* word;
  uint32_t value;
};

// How many words sleepOnAny takes; at least one.
size_t sleepOnAnyLimit();

// Sleeps while every event count is as expected, until one is woken or for `timeout`.
void sleepOnAny(std::span<const Expectation> words, Duration timeout);

// Calls `onExit` once, on any thread, when process `pid` has exited or if it does not exist. The
// request lapses one to two seconds after it was last made. It needs Linux 5.3 or later. It does
// nothing while 64 other processes are being watched, or under a service's own seccomp filter.
void watchExit(int pid, void (*onExit)());

// Whether an ARM64 processor has the CRC instructions.
bool hasArmCrc();

// Takes the kernel's exclusive lock on an open file or folder, or returns false if another has it.
// The lock lasts until the descriptor is closed. Windows has no such call.
bool tryLockFile(int descriptor);

// On macOS, a path that belongs to this user and this boot, in a folder that no cleaner visits.
// Elsewhere it is empty, because the facade can find such a place by itself.
std::string userBootPath();

// The paths of the libraries that this process has loaded.
std::vector<std::string> loadedLibraries();

// A file's content in memory, shared with every other process that maps it.
class Mapping {
 public:
  explicit Mapping(MutableBytes bytes) : bytes_(bytes) {}
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  [[nodiscard]] MutableBytes bytes() const { return bytes_; }

 private:
  MutableBytes bytes_;
};

// The open file behind a named object. It also vouches for owners: an id is alive for as long as
// the SharedFile that claimed it exists, and the kernel ends that when the process dies.
class SharedFile {
 public:
  struct Status {
    std::string identity;  // the same for the same file, under any name
    uint64_t size;
    uint32_t user;
    uint32_t mode;
  };

  // Takes only a regular file, and follows no link.
  static std::unique_ptr<SharedFile> open(const std::string& path);

  // Makes a file of `size` bytes that begins with `head`, unless `path` exists. It gets its name
  // only when it is complete, so nobody sees it half made, even if this process dies.
  static void create(const std::string& path, Bytes head, uint64_t size, uint32_t mode);

  explicit SharedFile(int handle) : handle_(handle) {}
  SharedFile(const SharedFile&) = delete;
  SharedFile& operator=(const SharedFile&) = delete;
  ~SharedFile();

  static constexpr uint32_t kOwnerLimit = uint32_t{1} << 27;
  static constexpr uint64_t kTagLimit = uint64_t{1} << 35;

  [[nodiscard]] Status status() const;
  // Fails with ENOBUFS while the process has too many.
  [[nodiscard]] std::shared_ptr<Mapping> map() const;

  // False if another SharedFile has `owner`. The tag, which is not 0, describes the claimant.
  [[nodiscard]] bool claim(uint32_t owner, uint64_t tag) const;

  // The tag under which another SharedFile has `owner`, or 0.
  [[nodiscard]] uint64_t tagOf(uint32_t owner) const;

 private:
  int handle_;
};

}  // namespace latchwork::os
