#pragma once

#include <napi.h>

namespace tapkit {

// Exports the calls that compute the Internet checksum (RFC 1071) of many byte ranges at once. src/linux/addon.ts
// describes them.
void ExportChecksum(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
