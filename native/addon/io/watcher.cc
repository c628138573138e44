#include "watcher.h"

#include <sched.h>
#include <uv.h>

#include <memory>

namespace tapkit {

// The libuv handles of a Watcher, and their callbacks. The callbacks use Node-API's C functions instead of the C++
// wrappers, because any call may fail in a worker that is being terminated, and such a failure must be silent.
struct Watcher::Handles {
  Watcher* owner;
  napi_env env;
  uint64_t spin_ns;
  uint64_t spin_until = 0;
  uv_poll_t poll{};
  // An idle handle for busy polling: libuv does not sleep while an idle handle is active.
  uv_idle_t spin{};
  int open = 2;
  napi_ref callback = nullptr;
  napi_async_context context = nullptr;
  napi_async_cleanup_hook_handle cleanup = nullptr;

  static void OnPoll(uv_poll_t* poll, int status, int events) {
    auto* self = static_cast<Handles*>(poll->data);
    self->Call(status < 0 ? status : events);
    if (self->spin_ns == 0 || self->owner == nullptr) return;
    self->spin_until = uv_hrtime() + self->spin_ns;
    uv_idle_start(&self->spin, OnSpin);
  }

  static void OnSpin(uv_idle_t* spin) {
    const auto* self = static_cast<Handles*>(spin->data);
    if (uv_hrtime() >= self->spin_until) uv_idle_stop(spin);
    else if (self->spin_ns == 0) sched_yield();
  }

  static void OnThreadEnd(napi_async_cleanup_hook_handle, void* data) {
    if (Watcher* owner = static_cast<Handles*>(data)->owner) owner->Close();
  }

  static void OnClosed(uv_handle_t* handle) {
    auto* self = static_cast<Handles*>(handle->data);
    if (--self->open > 0) return;
    napi_async_destroy(self->env, self->context);
    napi_remove_async_cleanup_hook(self->cleanup);
    delete self;
  }

  void Call(int events) {
    napi_handle_scope scope;
    if (napi_open_handle_scope(env, &scope) != napi_ok) return;
    napi_value function, argument, error;
    napi_get_reference_value(env, callback, &function);
    napi_create_int32(env, events, &argument);
    if (napi_make_callback(env, context, function, function, 1, &argument, nullptr) != napi_ok) {
      bool thrown = false;
      napi_is_exception_pending(env, &thrown);
      if (thrown && napi_get_and_clear_last_exception(env, &error) == napi_ok) napi_fatal_exception(env, error);
    }
    napi_close_handle_scope(env, scope);
  }
};

int Watcher::Open(int fd, const Napi::Function& callback, uint64_t spin_ns) {
  Close();
  const Napi::Env env = callback.Env();
  uv_loop_t* loop;
  if (napi_get_uv_event_loop(env, &loop) != napi_ok) return UV_EINVAL;
  std::unique_ptr<Handles> handles(new Handles{this, env, spin_ns});
  if (int error = uv_poll_init(loop, &handles->poll, fd)) return error;
  uv_idle_init(loop, &handles->spin);
  uv_unref(reinterpret_cast<uv_handle_t*>(&handles->spin));
  handles_ = handles.release();
  handles_->poll.data = handles_->spin.data = handles_;
  napi_create_reference(env, callback, 1, &handles_->callback);
  napi_async_init(env, callback, Napi::String::New(env, "TAPKIT"), &handles_->context);
  napi_add_async_cleanup_hook(env, Handles::OnThreadEnd, handles_, &handles_->cleanup);
  return 0;
}

int Watcher::Watch(int events) {
  if (handles_ == nullptr) return UV_EBADF;
  return uv_poll_start(&handles_->poll, events & (UV_READABLE | UV_WRITABLE), Handles::OnPoll);
}

void Watcher::StayAwake(uint64_t ns) {
  if (handles_ == nullptr) return;
  handles_->spin_until = uv_hrtime() + ns;
  uv_idle_start(&handles_->spin, Handles::OnSpin);
}

void Watcher::KeepAlive(bool keep) {
  if (handles_ != nullptr) (keep ? uv_ref : uv_unref)(reinterpret_cast<uv_handle_t*>(&handles_->poll));
}

void Watcher::Close() {
  if (handles_ == nullptr) return;
  handles_->owner = nullptr;
  napi_delete_reference(handles_->env, handles_->callback);
  uv_close(reinterpret_cast<uv_handle_t*>(&handles_->poll), Handles::OnClosed);
  uv_close(reinterpret_cast<uv_handle_t*>(&handles_->spin), Handles::OnClosed);
  handles_ = nullptr;
}

}  // namespace tapkit
