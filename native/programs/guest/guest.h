#pragma once

#include "../program.h"

namespace tapkit {

// MTU QUEUE_LENGTH OFFLOAD (ADDRESS PREFIX_LENGTH ROUTER)...
// Makes a network namespace with a TAP device, and sends its descriptors over the socket that is stdout.
int Create(int count, char** arguments);

// NAMESPACE_FD RESOLV_CONF FILE ARGUMENT...
// Runs a command in that namespace.
int Enter(char** arguments);

// NAMESPACE_FD RESOLV_CONF PID
// Gives such a command its resolv.conf again.
int MountAgain(char** arguments);

}  // namespace tapkit
