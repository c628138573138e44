// The addon makes the system calls that Node lacks, and computes checksums. It holds no protocol logic and forwards
// nothing by itself.
#include <napi.h>
#include <sched.h>

#include "checksum.h"
#include "device/device.h"
#include "device/links.h"
#include "device/routes.h"
#include "io/batch_io.h"
#include "io/socket.h"
#include "process/process.h"
#include "sockets/guest_queues.h"
#include "sockets/host_sockets.h"

static void Yield(const Napi::CallbackInfo&) { sched_yield(); }

static Napi::Object Initialize(Napi::Env env, Napi::Object exports) {
  exports["Device"] = tapkit::Device::Define(env);
  exports["HostSockets"] = tapkit::HostSockets::Define(env);
  exports["BatchIo"] = tapkit::BatchIo::Define(env);
  exports["Socket"] = tapkit::Socket::Define(env);
  exports["yieldProcessor"] = Napi::Function::New<Yield>(env);
  tapkit::ExportChecksum(env, exports);
  tapkit::ExportChildCalls(env, exports);
  tapkit::ExportDescriptorCalls(env, exports);
  tapkit::ExportGuestQueues(env, exports);
  tapkit::ExportLinks(env, exports);
  tapkit::ExportRoutes(env, exports);
  tapkit::ExportSignalCalls(env, exports);
  return exports;
}

NODE_API_MODULE(tapkit, Initialize)
