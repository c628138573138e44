// The addon moves bytes and configures devices. It holds no protocol logic and forwards nothing by itself.
#include <napi.h>

#include "device.h"
#include "links.h"

static Napi::Object Initialize(Napi::Env env, Napi::Object exports) {
  exports["Device"] = tapkit::Device::Define(env);
  tapkit::ExportLinks(env, exports);
  return exports;
}

NODE_API_MODULE(tapkit, Initialize)
