#pragma once

#include <napi.h>

namespace tapkit {

// Exports the Internet checksum (RFC 1071) of many ranges of bytes. src/linux/addon.ts describes the calls.
void ExportChecksum(Napi::Env env, Napi::Object exports);

}  // namespace tapkit
