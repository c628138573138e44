#pragma once

#include <napi.h>

namespace tapkit {

// The calls on descriptors and signals that running a command needs and Node lacks. src/linux/addon.ts describes each.
void ExportProcessCalls(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
