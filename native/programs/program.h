#pragma once

// Helpers that tapkit-guest and tapkit-load share.

#include <cstdint>
#include <string>
#include <string_view>

namespace tapkit {

// Parses a string that holds only decimal digits. It avoids atoi(3), whose symbol may require glibc 2.38.
inline uint32_t NumberIn(std::string_view text) {
  uint32_t number = 0;
  for (char digit : text) number = number * 10 + (digit - '0');
  return number;
}

// Writes `text` to a file, and creates the file if it does not exist.
int WriteFile(const char* path, const std::string& text);

// Returns `result`, unless it is a negative errno. In that case it prints the number and `step` on stderr, and exits.
int Must(int result, const char* step);

// Parses an IP address into its 4 or 16 bytes.
std::string BytesOf(const char* text);

// Adds a route to `host`, or a default route if `host` is empty. `router` and `congestion_control` may also be empty.
int AddRoute(int index, const std::string& host, const std::string& router, const std::string& congestion_control);

}  // namespace tapkit
