#pragma once

#include <napi.h>

namespace tapkit {

// These export the calls that running a command needs and Node lacks. src/linux/addon.ts describes each call.
void ExportDescriptorCalls(Napi::Env env, Napi::Object exports);
void ExportChildCalls(Napi::Env env, Napi::Object exports);
void ExportSignalCalls(Napi::Env env, Napi::Object exports);

// Writes a marker into the pipe of caught signals, so that the parent can tell which signals arrived before the child
// existed. A new child calls this before it executes its program.
void ReportBirth();

}  // namespace tapkit
