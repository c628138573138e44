#pragma once

#include <napi.h>

namespace tapkit {

// The system calls that a gateway needs and Node lacks. src/linux/addon.ts describes each.
void ExportRelayCalls(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
