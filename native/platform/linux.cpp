#include "platform/os.h"

#ifdef __linux__
#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <ctime>
#include <system_error>
#include <vector>

namespace latchwork::os {
namespace {

// futex_waitv came with Linux 5.16, so older headers lack it. Its number is the same everywhere.
constexpr long kFutexWaitv = 449;
constexpr size_t kFutexWaitvMax = 128;
constexpr uint32_t kFutex32 = 2;
struct FutexWaiter {
  uint64_t value;
  uint64_t address;
  uint32_t flags;
  uint32_t reserved;
};

// Linux allows a process about 65,000 mappings, and V8 aborts if it cannot have one.
constexpr int kMaxMappings = 32768;
std::atomic<int> mappings{0};

timespec toTimespec(Duration duration) {
  const auto seconds = std::chrono::duration_cast<std::chrono::seconds>(duration);
  return {.tv_sec = seconds.count(), .tv_nsec = (duration - seconds).count()};
}

[[noreturn]] void fail(int error, const char* call) {
  throw std::system_error(error, std::generic_category(), call);
}

int checked(int result, const char* call) {
  if (result < 0) fail(errno, call);
  return result;
}

// Owner n is an open-file-description lock on bytes from n * kTagLimit, far past the end of the
// file. The kernel reports a lock's length to whoever asks, so the length carries the tag.
struct flock ownerRange(uint32_t owner, uint64_t length) {
  struct flock range{};
  range.l_type = F_WRLCK;
  range.l_whence = SEEK_SET;
  range.l_start = static_cast<off_t>(owner * SharedFile::kTagLimit);
  range.l_len = static_cast<off_t>(length);
  return range;
}

void fill(int file, Bytes head, uint64_t size, uint32_t mode) {
  checked(fchmod(file, mode), "fchmod");
  // Reserving the space makes a full disk an error here, and not a SIGBUS later.
  int error = EINTR;
  while (error == EINTR) error = posix_fallocate(file, 0, static_cast<off_t>(size));
  if (error != 0) fail(error, "fallocate");
  while (!head.empty()) {
    const ssize_t written = write(file, head.data(), head.size());
    if (written < 0 && errno != EINTR) fail(errno, "write");
    if (written > 0) head = head.subspan(static_cast<size_t>(written));
  }
}

// A file that never had a name leaves nothing behind. False where that cannot be done.
bool createFromUnnamed(const std::string& folder, const std::string& path, Bytes head,
                       uint64_t size, uint32_t mode) {
  const int file = ::open(folder.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
  if (file < 0) return false;
  const SharedFile closer(file);
  fill(file, head, size, mode);
  const std::string self = "/proc/self/fd/" + std::to_string(file);
  return linkat(AT_FDCWD, self.c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) == 0 ||
         errno == EEXIST;
}

}  // namespace

bool isSupported() { return true; }

void sleepOn(Word& word, uint32_t expected, Duration timeout) {
  const timespec relative = toTimespec(timeout);
  syscall(SYS_futex, &word, FUTEX_WAIT, expected, &relative, nullptr, 0);
}

void wake(Word& word, int32_t count) {
  syscall(SYS_futex, &word, FUTEX_WAKE, count, nullptr, nullptr, 0);
}

size_t sleepOnAnyLimit() {
  // A kernel that has the call, and a sandbox that allows it, object to the empty list.
  static const bool hasWaitv =
      syscall(kFutexWaitv, nullptr, 0, 0, nullptr, 0) < 0 && errno == EINVAL;
  return hasWaitv ? kFutexWaitvMax : 1;
}

void sleepOnAny(std::span<const Expectation> words, Duration timeout) {
  if (words.size() == 1) return sleepOn(*words[0].word, words[0].value, timeout);
  std::vector<FutexWaiter> waiters;
  waiters.reserve(words.size());
  for (const auto& [word, value] : words) {
    waiters.push_back({value, reinterpret_cast<uintptr_t>(word), kFutex32, 0});
  }
  const timespec deadline = toTimespec(Clock::now().time_since_epoch() + timeout);
  syscall(kFutexWaitv, waiters.data(), waiters.size(), 0, &deadline, CLOCK_MONOTONIC);
}

Mapping::~Mapping() {
  munmap(bytes_.data(), bytes_.size());
  --mappings;
}

std::unique_ptr<SharedFile> SharedFile::open(const std::string& path) {
  constexpr int kFlags = O_RDWR | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;
  auto file = std::make_unique<SharedFile>(checked(::open(path.c_str(), kFlags), "open"));
  if (!S_ISREG(file->status().mode)) fail(EINVAL, "open");
  return file;
}

void SharedFile::create(const std::string& path, Bytes head, uint64_t size, uint32_t mode) {
  const std::string folder = path.substr(0, path.rfind('/') + 1);
  if (createFromUnnamed(folder, path, head, size, mode)) return;

  std::string draft = folder + ".draft-XXXXXX";
  const SharedFile file(checked(mkostemp(draft.data(), O_CLOEXEC), "open"));
  try {
    fill(file.handle_, head, size, mode);
    if (link(draft.c_str(), path.c_str()) < 0 && errno != EEXIST) fail(errno, "link");
  } catch (...) {
    unlink(draft.c_str());
    throw;
  }
  unlink(draft.c_str());
}

SharedFile::~SharedFile() {
  // Closing is not enough: a mapping keeps the description, and so its locks, alive.
  struct flock everything = ownerRange(0, 0);
  everything.l_type = F_UNLCK;
  fcntl(handle_, F_OFD_SETLK, &everything);
  close(handle_);
}

SharedFile::Status SharedFile::status() const {
  struct stat found{};
  checked(fstat(handle_, &found), "fstat");
  return {.identity = std::to_string(found.st_dev) + ":" + std::to_string(found.st_ino),
          .size = static_cast<uint64_t>(found.st_size),
          .user = found.st_uid,
          .mode = found.st_mode};
}

std::shared_ptr<Mapping> SharedFile::map() const {
  const size_t size = status().size;
  if (mappings >= kMaxMappings) fail(ENOBUFS, "mmap");
  void* data = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, handle_, 0);
  if (data == MAP_FAILED) fail(errno, "mmap");
  ++mappings;
  return std::make_shared<Mapping>(MutableBytes(static_cast<uint8_t*>(data), size));
}

bool SharedFile::claim(uint32_t owner, uint64_t tag) const {
  struct flock range = ownerRange(owner, tag);
  if (fcntl(handle_, F_OFD_SETLK, &range) == 0) return true;
  if (errno != EAGAIN && errno != EACCES) fail(errno, "fcntl");
  return false;
}

uint64_t SharedFile::tagOf(uint32_t owner) const {
  struct flock range = ownerRange(owner, 1);
  checked(fcntl(handle_, F_OFD_GETLK, &range), "fcntl");
  if (range.l_type == F_UNLCK) return 0;
  // A stranger's lock on the whole file has length 0, and must not pass for a death.
  return range.l_len > 0 ? static_cast<uint64_t>(range.l_len) : 1;
}

}  // namespace latchwork::os
#endif
