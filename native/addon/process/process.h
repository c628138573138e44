#pragma once

#include <napi.h>

namespace tapkit {

// The calls that running a command needs and Node lacks. src/linux/addon.ts describes each.
void ExportDescriptorCalls(Napi::Env env, Napi::Object exports);
void ExportChildCalls(Napi::Env env, Napi::Object exports);
void ExportSignalCalls(Napi::Env env, Napi::Object exports);

// For a new child, before it runs its program: marks that moment among the signals that its parent catches.
void ReportBirth();

}  // namespace tapkit
