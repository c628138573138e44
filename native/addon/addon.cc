// The addon moves and sums bytes, and configures devices. It holds no protocol logic and forwards nothing by itself.
#include <napi.h>
#include <sched.h>

#include "checksum.h"
#include "device/device.h"
#include "device/links.h"
#include "io/mover.h"
#include "io/socket.h"
#include "process/relay.h"

static void Yield(const Napi::CallbackInfo&) { sched_yield(); }

static Napi::Object Initialize(Napi::Env env, Napi::Object exports) {
  exports["Device"] = tapkit::Device::Define(env);
  exports["Mover"] = tapkit::Mover::Define(env);
  exports["Socket"] = tapkit::Socket::Define(env);
  exports["yieldProcessor"] = Napi::Function::New<Yield>(env);
  tapkit::ExportChecksum(env, exports);
  tapkit::ExportLinks(env, exports);
  tapkit::ExportRelayCalls(env, exports);
  return exports;
}

NODE_API_MODULE(tapkit, Initialize)
