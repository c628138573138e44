#pragma once

#include "../program.h"

namespace tapkit {

// Arguments: MTU QUEUE_LENGTH OFFLOAD HOST_PORTS (ADDRESS PREFIX_LENGTH ROUTER)...
// Creates a network namespace with a TAP device. It sends file descriptors for the namespace, the device and the
// netlink sockets over stdout, which must be a Unix socket.
int Create(int count, char** arguments);

// A step of Create: routes TCP for these ports of 127.0.0.1 to the gateway. `ports` is a comma-separated list.
void RouteHostPorts(const std::string& ports, int index, const std::string& guest, const std::string& router);

// Arguments: NAMESPACE_FD RESOLV_CONF NSCD_FOLDER FILE ARGUMENT...
// Runs a command in a namespace from Create. RESOLV_CONF is the text of the command's /etc/resolv.conf. NSCD_FOLDER is
// the directory with the socket that replaces nscd's, or an empty string.
int Enter(char** arguments);

// Arguments: NAMESPACE_FD RESOLV_CONF PID
// Bind-mounts /etc/resolv.conf again for a running command that Enter started.
int MountAgain(char** arguments);

// Blocks every signal, and then answers queries until stdin ends. A query is two 32-bit numbers: a signal and its
// sender. The answer is one byte on stdout, which says whether this process received that signal too.
// src/cli/process/Witness.ts explains the purpose.
int Witness(const char* name);

}  // namespace tapkit
