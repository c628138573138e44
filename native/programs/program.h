#pragma once

// What the two programs beside the addon share.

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

// Ends the process if `result` is an errno, with a line on stderr: the negative number, and the step.
int Must(int result, const char* step);

// The 4 or 16 bytes of an IP address.
std::string BytesOf(const char* text);

// A route through `router` if that is not empty, to one host or else to all, with a congestion control if one is named.
int AddRoute(int index, const std::string& host, const std::string& router, const std::string& congestion_control);

}  // namespace tapkit
