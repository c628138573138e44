#pragma once

#include <napi.h>

#include "../../linux/settings.h"

namespace tapkit {

// The NativeLink of src/linux/addon.ts.
Napi::Object Describe(Napi::Env env, const Link& link);

// Adds the functions that read and set any network device.
void ExportLinks(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
