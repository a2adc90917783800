#include "binding/call.h"
#include "platform/os.h"
#include "sync/atomics.h"
#include "sync/mutex.h"
#include "sync/spin.h"

namespace latchwork::binding {
namespace {

// (words, index, owner, timeoutMs) => whether the lock was taken
template <auto Lock>
Napi::Value lock(const Call& call) {
  return call.result(Lock(call.word(0), call.uint32(2), call.timeout(3)));
}

// (words, index, expected, timeoutMs)
Napi::Value sleep(const Call& call) {
  os::sleepOnCount(call.word(0), call.uint32(2), call.timeout(3));
  return {};
}

// (words, index, value, timeoutMs) => whether the word changed
Napi::Value spin(const Call& call) {
  return call.result(spinWhile(call.word(0), call.uint32(2), call.timeout(3)));
}

// (words, index)
Napi::Value wakeOne(const Call& call) {
  os::wakeOne(call.word(0));
  return {};
}

// (words, index, previous)
Napi::Value wakeAll(const Call& call) {
  os::wakeAll(call.word(0), call.uint32(2));
  return {};
}

// (words, start, end) => the index of the first word in the range that is not 0, or `end`
Napi::Value findNonZero(const Call& call) {
  const auto words = call.array<Word>(0, napi_int32_array);
  const size_t end = call.below(2, words.size() + 1);
  size_t index = call.below(1, end + 1);
  while (index < end && words[index].load() == 0) ++index;
  return call.result(index);
}

// (cells, index, operand) => previous value
template <auto Operation>
Napi::Value updateFloat64(const Call& call) {
  return call.result(
      Operation(call.element<std::atomic<double>>(0, napi_float64_array), call.number(2)));
}

template <typename T>
void addAll(const Call& call, const View& counters) {
  addCounters(counters.as<std::atomic<T>>(), call.array<const T>(1, counters.type));
}

// (counters, deltas)
Napi::Value addToCounters(const Call& call) {
  const View counters = call.view(0);
  if (counters.type == napi_int32_array) {
    addAll<int32_t>(call, counters);
  } else if (counters.type == napi_bigint64_array) {
    addAll<int64_t>(call, counters);
  } else if (counters.type == napi_float64_array) {
    addAll<double>(call, counters);
  } else {
    throw BadArgument(0, "an Int32Array, a BigInt64Array or a Float64Array");
  }
  return {};
}

}  // namespace

void exportSync(Exports& exports) {
  exports.add<lock<lockMutex>>("lockMutex");
  exports.add<lock<lockSpinLock>>("lockSpinLock");
  exports.add<spin>("spinWhile");
  exports.add<sleep>("sleep");
  exports.add<wakeOne>("wakeOne");
  exports.add<wakeAll>("wakeAll");
  exports.add<findNonZero>("findNonZero");
  exports.add<updateFloat64<addFloat64>>("addFloat64");
  exports.add<updateFloat64<minFloat64>>("minFloat64");
  exports.add<updateFloat64<maxFloat64>>("maxFloat64");
  exports.add<addToCounters>("addCounters");
}

}  // namespace latchwork::binding
