#pragma once

#include <napi.h>

namespace tapkit {

// Exports the calls with which a gateway keeps its guest's IPv6 default route in step with the host machine's routes.
void ExportRoutes(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
