#pragma once

#include <napi.h>

namespace tapkit {

// Exports getSendQueue, which asks what a TCP socket in a guest's namespace has yet to deliver. The gateway uses it
// instead of guessing from the guest's silence. src/linux/addon.ts describes the call.
void ExportGuestQueues(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
