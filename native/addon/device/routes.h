#pragma once

#include <napi.h>

namespace tapkit {

// Adds what a gateway needs to keep its guest's IPv6 route in step with the machine's routes.
void ExportRoutes(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
