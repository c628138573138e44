#pragma once

#include <napi.h>

#include <string>

#include "../linux/settings.h"
#include "io/batch.h"

namespace tapkit {

// Reads a call's arguments in order. The first invalid argument throws a JavaScript TypeError, and from then on this
// object converts to false.
class Arguments {
 public:
  explicit Arguments(const Napi::CallbackInfo& info) : info_(info) {}
  explicit operator bool() const { return valid_; }

  int32_t Integer() {
    int32_t value = 0;
    Require(napi_get_value_int32(info_.Env(), Next(), &value) == napi_ok, "expected a number");
    return value;
  }

  // Reads a network device's name, which must be shorter than IFNAMSIZ.
  std::string Name() {
    char text[32] = {};
    size_t length = 0;
    const napi_status status = napi_get_value_string_utf8(info_.Env(), Next(), text, sizeof text, &length);
    return Require(status == napi_ok && length < 16, "expected a name of at most 15 bytes") ? text : "";
  }

  Napi::Function Function() {
    const Napi::Value value = Next();
    return Require(value.IsFunction(), "expected a function") ? value.As<Napi::Function>() : Napi::Function();
  }

  // These two return views of a typed array, which are valid only during the current call.
  Span<uint8_t> Bytes() { return View<uint8_t>(napi_uint8_array, nullptr); }
  Span<int32_t> Words() { return View<int32_t>(napi_int32_array, nullptr); }

  // Reads two arguments: the bytes of an IP address, and its prefix length.
  Address Prefix() {
    const Span<uint8_t> bytes = Bytes();
    const uint8_t length = Integer();
    if (!Require(bytes.size == 4 || bytes.size == 16, "expected 4 or 16 address bytes")) return {};
    return {std::string(reinterpret_cast<const char*>(bytes.data), bytes.size), length};
  }

  // Returns a view of a typed array in shared memory. The view stays valid while `keep` holds its reference, because a
  // SharedArrayBuffer, unlike an ArrayBuffer, cannot be detached or shrunk.
  template <typename T>
  Span<T> Shared(napi_typedarray_type type, Napi::Reference<Napi::Value>& keep) {
    return View<T>(type, &keep);
  }

  bool Require(bool condition, const char* message) {
    if (valid_ && !condition) napi_throw_type_error(info_.Env(), "ERR_INVALID_ARG_TYPE", message);
    return valid_ = valid_ && condition;
  }

 private:
  Napi::Value Next() { return info_[index_++]; }

  template <typename T>
  Span<T> View(napi_typedarray_type wanted, Napi::Reference<Napi::Value>* keep) {
    const Napi::Value value = Next();
    napi_typedarray_type type;
    size_t size;
    void* data;
    napi_value buffer;
    const napi_status status = napi_get_typedarray_info(info_.Env(), value, &type, &size, &data, &buffer, nullptr);
    if (!Require(status == napi_ok && type == wanted, "expected another kind of typed array")) return {};
    if (keep != nullptr) {
      if (!Require(!Napi::Value(info_.Env(), buffer).IsArrayBuffer(), "expected shared memory")) return {};
      *keep = Napi::Persistent(value);
    }
    return {static_cast<T*>(data), size};
  }

  const Napi::CallbackInfo& info_;
  size_t index_ = 0;
  bool valid_ = true;
};

inline Napi::Value Result(const Napi::CallbackInfo& info, int result) {
  napi_value value = nullptr;
  napi_create_int32(info.Env(), result, &value);
  return {info.Env(), value};
}

}  // namespace tapkit
