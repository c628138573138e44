#pragma once

#include <napi.h>

namespace tapkit {

// Exports the call that asks a guest's namespace what its sockets have yet to send. src/linux/addon.ts describes it.
void ExportGuestQueues(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
