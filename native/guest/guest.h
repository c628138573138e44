#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace tapkit {

// Of digits alone. The symbol of atoi(3) may date from glibc 2.38.
inline uint32_t NumberIn(std::string_view text) {
  uint32_t number = 0;
  for (char digit : text) number = number * 10 + (digit - '0');
  return number;
}

// Writes a whole file, making it if need be.
int WriteFile(const char* path, const std::string& text);

// MTU QUEUE_LENGTH OFFLOAD (ADDRESS PREFIX_LENGTH ROUTER)...
// Makes a network namespace with a TAP device, and sends its descriptors over the socket that is stdout. A failure is
// a line on stderr: the negative errno, and the step.
int Create(int count, char** arguments);

// NAMESPACE_FD RESOLV_CONF FILE ARGUMENT...
// Runs a command in that namespace.
int Enter(char** arguments);

// NAMESPACE_FD RESOLV_CONF PID
// Gives such a command its resolv.conf again.
int MountAgain(char** arguments);

}  // namespace tapkit
