#include "sync/deaths.h"

#include <gtest/gtest.h>

#include <thread>

#include "platform/os.h"
#include "sync/mutex.h"
#include "threads.h"

#ifdef __linux__
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstddef>
#include <filesystem>
#endif

namespace latchwork {
namespace {

using namespace std::chrono_literals;

// A sleep of this length that runs to its end has missed its wake-up.
constexpr Duration kForever = 30s;
constexpr uint32_t kSleeping = 1;
constexpr uint32_t kWatching = 2;

// The delay grows from round to round, so the announcement meets the sleeper at many points.
template <typename Sleep>
void expectWokenByDeath(Sleep sleep) {
  for (int round = 0; round < 200; ++round) {
    const uint32_t deaths = countDeaths();
    const std::jthread sleeper(sleep, deaths);
    std::this_thread::sleep_for(round * 2us);
    announceDeath();
    ASSERT_EQ(countDeaths(), deaths + 1);
  }
}

TEST(Deaths, EndASleepOnACountAndKeepItsWatchers) {
  Word count{kWatching};
  expectWokenByDeath([&](uint32_t deaths) {
    const auto start = Clock::now();
    sleepUnlessDeath(count, count.fetch_or(kSleeping) | kSleeping, kForever, deaths);
    EXPECT_LT(Clock::now() - start, kForever);
  });
  EXPECT_EQ(count & kWatching, kWatching);
}

TEST(Deaths, EndAWaitForAMutexWithoutTakingIt) {
  Word word{8};
  expectWokenByDeath([&](uint32_t deaths) {
    const auto start = Clock::now();
    EXPECT_FALSE(lockMutexUnlessDeath(word, 16, kForever, deaths));
    EXPECT_LT(Clock::now() - start, kForever);
  });
  EXPECT_EQ(word & ~kMutexSleepers, 8);
}

TEST(Deaths, CostAContendedMutexNoWakeUp) {
  Word word{0};
  int plain = 0;
  const std::jthread announcer([](const std::stop_token& stop) {
    for (; !stop.stop_requested(); std::this_thread::sleep_for(50us)) announceDeath();
  });
  onThreads([&](uint32_t id) {
    for (int turn = 0; turn < 2000; ++turn) {
      const auto start = Clock::now();
      if (id % 2 == 0) {
        ASSERT_TRUE(lockMutex(word, id << 3, kForever));
      } else {
        while (!lockMutexUnlessDeath(word, id << 3, kForever, countDeaths())) continue;
      }
      ++plain;
      if (turn % 50 == 0) std::this_thread::sleep_for(200us);
      word.fetch_sub(id << 3);
      if ((word.fetch_and(~kMutexSleepers) & kMutexSleepers) != 0) os::wakeOne(word);
      ASSERT_LT(Clock::now() - start, kForever);
    }
  });
  EXPECT_EQ(plain, kThreads * 2000);
}

TEST(Deaths, ReachAListenerOnlyWhileItExists) {
  int calls = 0;
  {
    const DeathListener listener([&] { ++calls; });
    announceDeath();
  }
  announceDeath();
  EXPECT_EQ(calls, 1);
}

#ifdef __linux__
constexpr long kPidfdOpen = 434;

size_t countDescriptors() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
}

template <typename Condition>
bool eventually(Condition isMet) {
  for (const auto end = Clock::now() + kForever; !isMet(); std::this_thread::sleep_for(1ms)) {
    if (Clock::now() > end) return false;
  }
  return true;
}

TEST(ProcessExits, AreReportedOnceAndLeaveNoDescriptor) {
  if (prctl(PR_GET_SECCOMP) > 0) GTEST_SKIP() << "A filter may keep pidfd_open from being called";
  if (syscall(kPidfdOpen, -1, 0) < 0 && errno != EINVAL) GTEST_SKIP() << "No pidfd_open";
  const auto startChild = [] {
    const pid_t pid = fork();
    if (pid != 0) return pid;
    while (true) pause();
  };
  const pid_t watched = startChild();
  ASSERT_GT(watched, 0);
  const pid_t gone = startChild();
  ASSERT_GT(gone, 0);
  kill(gone, SIGKILL);
  waitpid(gone, nullptr, 0);
  const size_t descriptors = countDescriptors();
  const uint32_t deaths = countDeaths();

  os::watchExit(watched, announceDeath);
  EXPECT_EQ(countDeaths(), deaths);
  EXPECT_EQ(countDescriptors(), descriptors + 2);
  kill(watched, SIGKILL);
  EXPECT_TRUE(eventually([&] { return countDeaths() == deaths + 1; }));
  waitpid(watched, nullptr, 0);

  for (int turn = 0; turn < 3; ++turn) os::watchExit(gone, announceDeath);
  EXPECT_TRUE(eventually([&] { return countDescriptors() == descriptors; }));
  EXPECT_EQ(countDeaths(), deaths + 2);
}

// Acts as systemd's SystemCallFilter does on a call that is missing from its list.
void watchUnderDeadlyFilter() {
  std::array<sock_filter, 4> steps{{
      {.code = BPF_LD | BPF_W | BPF_ABS, .jt = 0, .jf = 0, .k = offsetof(seccomp_data, nr)},
      {.code = BPF_JMP | BPF_JEQ | BPF_K, .jt = 0, .jf = 1, .k = kPidfdOpen},
      {.code = BPF_RET | BPF_K, .jt = 0, .jf = 0, .k = SECCOMP_RET_KILL_PROCESS},
      {.code = BPF_RET | BPF_K, .jt = 0, .jf = 0, .k = SECCOMP_RET_ALLOW},
  }};
  const sock_fprog filter{.len = steps.size(), .filter = steps.data()};
  // An emulator may have no filters, and then nothing can kill the process.
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
    prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter);
  os::watchExit(getppid(), announceDeath);
  _exit(0);
}

// A suite with this suffix runs first, so the filter comes before the program's first request.
TEST(ProcessExitsDeathTest, AreNotWatchedUnderAFilterThatMayKill) {
  EXPECT_EXIT(watchUnderDeadlyFilter(), testing::ExitedWithCode(0), "");
}
#endif

}  // namespace
}  // namespace latchwork
