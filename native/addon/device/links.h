#pragma once

#include <napi.h>

#include "../../linux/settings.h"

namespace tapkit {

// Converts a Link to the NativeLink object of src/linux/addon.ts.
Napi::Object Describe(Napi::Env env, const Link& link);

// Exports the functions that read and configure network devices of any kind.
void ExportLinks(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
