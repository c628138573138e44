#pragma once

#include <napi.h>

namespace tapkit {

// Adds the functions that read and set network devices through rtnetlink.
void ExportLinks(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
