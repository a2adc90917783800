#include "binding/call.h"
#include "binding/environment.h"
#include "sync/ended_threads.h"
#include "sync/mutex.h"

namespace latchwork::binding {
namespace {

uint32_t threadAt(const Call& call, size_t position) {
  return static_cast<uint32_t>(call.below(position, os::SharedFile::kOwnerLimit));
}

// (id). Clean-up hooks run once the thread can run no more JavaScript.
Napi::Value enrolThread(const Call& call) {
  call.env().AddCleanupHook([id = threadAt(call, 0)] {
    markThreadEnded(id);
    announceDeath();
  });
  return {};
}

// (id) => boolean
Napi::Value hasEnded(const Call& call) { return call.result(hasThreadEnded(threadAt(call, 0))); }

// () => count
Napi::Value countEnded(const Call& call) { return call.result(countEndedThreads()); }

// () => the paths, each followed by a NUL. Filling an array could run a setter of its prototype.
Napi::Value loadedLibraries(const Call& call) {
  std::string paths;
  for (const std::string& path : os::loadedLibraries()) paths.append(path).push_back('\0');
  return Napi::String::New(call.env(), paths);
}

// Without an environment, the thread is ending and the queue is only being emptied.
void deliver(napi_env env, napi_value listener, void* /*context*/, void* data) {
  if (env == nullptr) return;
  napi_value receiver = nullptr;
  napi_value token = nullptr;
  napi_get_undefined(env, &receiver);
  napi_create_double(env, static_cast<double>(reinterpret_cast<uintptr_t>(data)), &token);
  napi_call_function(env, receiver, listener, 1, &token, nullptr);
}

// Returns a queue of calls to the listener, which does not keep the event loop alive. A `limit` of
// 0 means none.
napi_threadsafe_function newQueue(const Call& call, size_t limit) {
  napi_threadsafe_function queue = nullptr;
  if (napi_create_threadsafe_function(call.env(), call.function(0), nullptr,
                                      Napi::String::New(call.env(), "latchwork"), limit, 1, nullptr,
                                      nullptr, nullptr, deliver, &queue) != napi_ok) {
    throw std::runtime_error("The watcher could not be started");
  }
  napi_unref_threadsafe_function(call.env(), queue);
  return queue;
}

// (listener) => watcher. The listener gets the token of each watch that has seen a change.
Napi::Value startWatcher(const Call& call) {
  Environment& environment = Environment::of(call.env());
  napi_threadsafe_function queue = newQueue(call, 0);
  // Hooks run last in, first out, so the thread has stopped before Node frees the queue under it.
  call.env().AddCleanupHook([&environment] { environment.watchers.clear(); });
  environment.watchers.push_back(std::make_unique<Watcher>([queue](uint64_t token) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr): the queue carries a number, never an address.
    napi_call_threadsafe_function(queue, reinterpret_cast<void*>(token), napi_tsfn_nonblocking);
  }));
  return call.result(environment.watchers.size() - 1);
}

Watcher& watcherAt(const Call& call, size_t position) {
  const auto& watchers = Environment::of(call.env()).watchers;
  return *watchers[call.below(position, watchers.size())];
}

// Only mapped memory can be kept valid after the call. The pointer keeps the word's mapping.
std::shared_ptr<Word> mappedWordAt(const Call& call, size_t position) {
  const Environment& environment = Environment::of(call.env());
  Word& word = call.word(position);
  const auto* address = reinterpret_cast<const uint8_t*>(&word);
  const auto after = environment.mappings->upper_bound(address);
  if (after != environment.mappings->begin()) {
    const auto& mapping = std::prev(after)->second;
    if (address < std::to_address(mapping->bytes().end())) return {mapping, &word};
  }
  throw BadArgument(position, "in a mapped file");
}

// (words, index, expected, watcher) => token
Napi::Value watch(const Call& call) {
  const auto word = mappedWordAt(call, 0);
  const uint64_t token =
      watcherAt(call, 3).watch({.word = word.get(), .value = call.uint32(2)}, word);
  return call.result(static_cast<double>(token));
}

// (token, watcher)
Napi::Value cancelWatch(const Call& call) {
  const size_t token = call.below(0, kMaxSafeInteger);
  watcherAt(call, 1).cancel(token);
  return {};
}

// (words, index, file)
Napi::Value notifyOnExit(const Call& call) {
  Environment& environment = Environment::of(call.env());
  const size_t file = call.below(2, kMaxSafeInteger);
  if (!environment.files.contains(file)) throw BadArgument(2, "an open file");
  environment.exitCounts.insert_or_assign(file, mappedWordAt(call, 0));
  return {};
}

// (pid)
Napi::Value watchProcess(const Call& call) {
  os::watchExit(static_cast<int>(call.below(0, INT32_MAX)), announceDeath);
  return {};
}

// (words, index, owner, timeoutMs, deaths) => the count of deaths, or -1 if the lock was taken
Napi::Value lockUnlessDeath(const Call& call) {
  const bool isTaken =
      lockMutexUnlessDeath(call.word(0), call.uint32(2), call.timeout(3), call.uint32(4));
  return isTaken ? call.result(int32_t{-1}) : call.result(size_t{countDeaths()});
}

// (words, index, expected, timeoutMs, deaths) => the count of deaths
Napi::Value sleep(const Call& call) {
  sleepUnlessDeath(call.word(0), call.uint32(2), call.timeout(3), call.uint32(4));
  return call.result(size_t{countDeaths()});
}

void stopListening(void* subscription) {
  static_cast<Environment::DeathSubscription*>(subscription)->listener.reset();
}

// (listener) => subscription
Napi::Value subscribeToDeaths(const Call& call) {
  Environment& environment = Environment::of(call.env());
  // One pending call stands for any number of deaths.
  napi_threadsafe_function queue = newQueue(call, 1);
  const auto onDeath = [queue] {
    napi_call_threadsafe_function(queue, nullptr, napi_tsfn_nonblocking);
  };
  auto& subscription = environment.deathSubscriptions[++environment.lastDeathSubscription];
  subscription.queue = queue;
  // Hooks run last in, first out, so the listener has gone before Node frees the queue under it.
  if (napi_add_env_cleanup_hook(call.env(), stopListening, &subscription) == napi_ok) {
    subscription.listener.emplace(onDeath);
    onDeath();
  }
  return call.result(static_cast<double>(environment.lastDeathSubscription));
}

// (subscription)
Napi::Value unsubscribeFromDeaths(const Call& call) {
  auto& subscriptions = Environment::of(call.env()).deathSubscriptions;
  const auto found = subscriptions.find(call.below(0, kMaxSafeInteger));
  if (found == subscriptions.end()) throw BadArgument(0, "a subscription");
  napi_threadsafe_function queue = found->second.queue;
  napi_remove_env_cleanup_hook(call.env(), stopListening, &found->second);
  subscriptions.erase(found);
  napi_release_threadsafe_function(queue, napi_tsfn_release);
  return {};
}

}  // namespace

void exportThreads(Exports& exports) {
  exports.add<enrolThread>("enrolThread");
  exports.add<hasEnded>("hasThreadEnded");
  exports.add<countEnded>("countEndedThreads");
  exports.add<loadedLibraries>("loadedLibraries");
  exports.add<startWatcher>("startWatcher");
  exports.add<watch>("watch");
  exports.add<cancelWatch>("cancelWatch");
  exports.add<notifyOnExit>("notifyOnExit");
  exports.add<watchProcess>("watchProcess");
  exports.add<lockUnlessDeath>("lockMutexUnlessDeath");
  exports.add<sleep>("sleepUnlessDeath");
  exports.add<subscribeToDeaths>("subscribeToDeaths");
  exports.add<unsubscribeFromDeaths>("unsubscribeFromDeaths");
}

}  // namespace latchwork::binding
