#pragma once

#include "../program.h"

namespace tapkit {

// MTU QUEUE_LENGTH OFFLOAD HOST_PORTS (ADDRESS PREFIX_LENGTH ROUTER)...
// Makes a network namespace with a TAP device, and sends its descriptors over the socket that is stdout.
int Create(int count, char** arguments);

// A part of that. `ports` are separated by commas.
void RouteHostPorts(const std::string& ports, int index, const std::string& guest, const std::string& router);

// NAMESPACE_FD RESOLV_CONF NSCD_FOLDER FILE ARGUMENT...
// Runs a command in that namespace. NSCD_FOLDER, which may be empty, has the socket that stands in for nscd's.
int Enter(char** arguments);

// NAMESPACE_FD RESOLV_CONF PID
// Gives such a command its resolv.conf again.
int MountAgain(char** arguments);

// Blocks every signal, and then answers questions until stdin ends. A question is two 32-bit numbers, a signal and its
// sender. The answer, one byte on stdout, tells whether this process got that signal too. See src/cli/process/Witness.ts.
int Witness(const char* name);

}  // namespace tapkit
