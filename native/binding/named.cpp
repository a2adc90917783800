#include "binding/call.h"
#include "binding/environment.h"

namespace latchwork::binding {
namespace {

using os::SharedFile;

constexpr size_t kMaxFileBytes = size_t{1} << 32;
// A process may have only about 65,000 mappings. Telling V8 that each weighs this much has it
// collect dead ones long before that.
constexpr int64_t kMappingWeight = int64_t{64} * 1024;

const SharedFile& fileAt(const Call& call, size_t position) {
  const auto& files = Environment::of(call.env()).files;
  const auto found = files.find(call.below(position, kMaxSafeInteger));
  if (found == files.end()) throw BadArgument(position, "an open file");
  return *found->second;
}

uint32_t ownerAt(const Call& call, size_t position) {
  return static_cast<uint32_t>(call.below(position, SharedFile::kOwnerLimit));
}

// (path, head, size, mode)
Napi::Value createFile(const Call& call) {
  SharedFile::create(call.path(0), call.bytes(1), call.below(2, kMaxFileBytes),
                     static_cast<uint32_t>(call.below(3, 01000)));
  return {};
}

// (path) => { file, identity, size, user, mode }
Napi::Value openFile(const Call& call) {
  auto file = SharedFile::open(call.path(0));
  const SharedFile::Status status = file->status();
  Environment& environment = Environment::of(call.env());
  const auto opened = Napi::Object::New(call.env());
  // Defined, not assigned, so that no setter on Object.prototype runs.
  opened.DefineProperties({
      Napi::PropertyDescriptor::Value("file", call.result(size_t{++environment.lastFile})),
      Napi::PropertyDescriptor::Value("identity", Napi::String::New(call.env(), status.identity)),
      Napi::PropertyDescriptor::Value("size", call.result(static_cast<double>(status.size))),
      Napi::PropertyDescriptor::Value("user", call.result(size_t{status.user})),
      Napi::PropertyDescriptor::Value("mode", call.result(size_t{status.mode})),
  });
  environment.files[environment.lastFile] = std::move(file);
  return opened;
}

// (file)
Napi::Value closeFile(const Call& call) {
  Environment& environment = Environment::of(call.env());
  const size_t file = call.below(0, kMaxSafeInteger);
  environment.files.erase(file);
  environment.exitCounts.erase(file);
  return {};
}

// (file) => an ArrayBuffer, or undefined if the runtime forbids external ones
Napi::Value mapFile(const Call& call) {
  using Mappings = std::shared_ptr<Environment::Mappings>;
  const SharedFile& file = fileAt(call, 0);
  if (file.status().size >= kMaxFileBytes) throw BadArgument(0, "a file below 4 GiB");
  const auto mapping = file.map();
  const MutableBytes bytes = mapping->bytes();
  const Mappings& mappings = Environment::of(call.env()).mappings;

  const auto unmap = [](napi_env env, void* data, void* hint) {
    const std::unique_ptr<Mappings> all(static_cast<Mappings*>(hint));
    (*all)->erase(static_cast<uint8_t*>(data));
    int64_t total = 0;
    napi_adjust_external_memory(env, -kMappingWeight, &total);
  };
  // A failed call may or may not have run `unmap`, so its hint is left alone.
  napi_value buffer = nullptr;
  if (napi_create_external_arraybuffer(call.env(), bytes.data(), bytes.size(), unmap,
                                       new Mappings(mappings), &buffer) != napi_ok) {
    return {};
  }
  mappings->emplace(bytes.data(), mapping);
  int64_t total = 0;
  napi_adjust_external_memory(call.env(), kMappingWeight, &total);
  return {call.env(), buffer};
}

// (file, owner, tag) => whether the id was free
Napi::Value claimOwner(const Call& call) {
  const size_t tag = call.below(2, SharedFile::kTagLimit);
  if (tag == 0) throw BadArgument(2, "above 0");
  return call.result(fileAt(call, 0).claim(ownerAt(call, 1), tag));
}

// (file, owner) => tag, or 0
Napi::Value tagOfOwner(const Call& call) {
  return call.result(static_cast<double>(fileAt(call, 0).tagOf(ownerAt(call, 1))));
}

// (descriptor) => whether the lock was free
Napi::Value lockFile(const Call& call) {
  return call.result(os::tryLockFile(static_cast<int>(call.below(0, INT32_MAX))));
}

// () => a path, or ''
Napi::Value userBootPath(const Call& call) {
  return Napi::String::New(call.env(), os::userBootPath());
}

}  // namespace

void exportNamed(Exports& exports) {
  exports.add<createFile>("createFile");
  exports.add<openFile>("openFile");
  exports.add<closeFile>("closeFile");
  exports.add<mapFile>("mapFile");
  exports.add<claimOwner>("claimOwner");
  exports.add<tagOfOwner>("tagOfOwner");
  exports.add<lockFile>("lockFile");
  exports.add<userBootPath>("userBootPath");
}

}  // namespace latchwork::binding
